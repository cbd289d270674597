import { singleton, supervise } from "aemp/actors";
import { expect, test } from "vitest";
import { digest } from "#src/nats/subjects.js";
import { eventually } from "../../support/driven-node.js";
import { death, inbox, startNode } from "../../support/nodes.js";
import { cableTo, sharedServers } from "./servers.js";
import { singletonHistory } from "./singleton-history.js";

// A node that is cut off from one server of a cluster would find another.
const nats = sharedServers(1);
const three = sharedServers(3);

test("ports that all want a lease get it one at a time, with rising tokens", async () => {
  const { join } = three.cluster();
  const nodes = await Promise.all([join(), join(), join()]);
  const holders = inbox();
  for (const node of [...nodes, ...nodes]) {
    const port = node.port();
    node.lease("printer", port).then((token) => holders.add(token, () => node.kil(port)));
  }
  for (let turn = 1; turn <= 6; turn++) {
    const [token, release] = await holders.next();
    await eventually(() => nodes.map((node) => node.cluster.registry.winner("leases", "printer")?.value)).toEqual(
      Array(3).fill(token),
    );
    expect(holders.all).toHaveLength(turn);
    expect(token).toBeGreaterThan(holders.all[turn - 2]?.[0] ?? 0);
    release();
  }
  await eventually(() => nodes.map((node) => node.cluster.sizes().leases)).toEqual([0, 0, 0]);
});

test("of many bids made at once through different servers, one wins, for a new lease and for one given back", async () => {
  const { join } = three.cluster();
  const nodes = await Promise.all(Array.from({ length: 3 }, () => join()));
  const names = Array.from({ length: 20 }, (_, index) => `name ${index}`).sort();
  const won = inbox();
  for (const name of names) {
    for (const node of [...nodes, ...nodes, ...nodes]) {
      const port = node.port();
      const hold = () => won.add(name, () => node.kil(port));
      node.lease(name, port).then(hold, () => {});
    }
  }
  for (let round = 1; round <= 3; round++) {
    const winners = await won.take(names.length);
    // Each has had its answers by the time that a later bid of its own has won.
    await Promise.all(nodes.map((node) => node.lease(`${round} ${node.NODE()}`, node.port())));
    expect(winners.map(([name]) => name).sort()).toEqual(names);
    expect(won.all).toHaveLength(round * names.length);
    for (const [, release] of winners) release();
  }
});

test("a wait ends with its port, bad arguments are refused, and without NATS there is no token", async () => {
  const node = await nats.cluster().join();
  await node.lease("printer", node.port());
  const waiter = node.port();
  const wait = node.lease("printer", waiter);
  node.kil(waiter);
  await expect(wait).rejects.toThrow(`${waiter} died before it got the lease`);
  await expect(node.lease("printer", waiter)).rejects.toThrow("died before");
  await expect(node.lease("printer", "slave/other#port")).rejects.toThrow("only local ports");
  await expect(node.lease("printer", node.NODE())).rejects.toThrow("the node port cannot hold a lease");
  await expect(node.lease(7, node.port())).rejects.toThrow("must be a string");
  const meshed = await startNode();
  expect(await meshed.lease("printer", meshed.port())).toBeUndefined();
});

test("deleting the lease in the bucket does not make two holders", async () => {
  const { join, broker } = nats.cluster();
  const [holder, rival] = [await join({ monitorTimeout: 3 }), await join({ monitorTimeout: 3 })];
  const port = holder.port();
  await holder.lease("printer", port);
  const order = [];
  const lost = death(holder, port).then((reason) => order.push(reason));
  const won = rival.lease("printer", rival.port()).then(() => order.push("won"));
  await (await broker()).values.delete(`lease.${digest("printer")}`);
  await Promise.all([lost, won]);
  expect(order).toEqual([["lease_lost", "printer"], "won"]);
});

test("a partition does not give two singletons, even if the standby has a shorter time-out", async () => {
  const { join } = nats.cluster();
  const cable = await cableTo(nats.servers[0]);
  const history = singletonHistory();
  const far = await join({ monitorTimeout: 4, nats: [cable.url] });
  singleton("clock", history.startOn(far), { node: far });
  const [, , firstToken] = await history.events.next();
  const near = await join({ monitorTimeout: 2, previousSecret: "in the middle of a change" });
  singleton("clock", history.startOn(near), { node: near });
  await eventually(() => near.whereis("clock")).toContain(far.NODE());

  cable.isCut = true;
  const [end, start] = await history.events.take(2);
  expect(end).toEqual(["end", far, "lease_lost", "clock"]);
  expect(start).toEqual(["start", near, expect.toSatisfy((token) => token > firstToken)]);

  cable.isCut = false;
  cable.reset();
  await eventually(() => far.whereis("clock")).toContain(near.NODE());
  expect(history.events.all).toHaveLength(3);
  await near.shutdown();
  expect((await history.events.take(2)).map(([what, node]) => [what, node])).toEqual([
    ["end", near],
    ["start", far],
  ]);
  history.expectNeverTwo();
});

test("a singleton's tree does not outlast its lease by waiting for children that are out of reach", async () => {
  const { join } = nats.cluster();
  const cable = await cableTo(nats.servers[0]);
  const history = singletonHistory();
  const [far, near] = [await join({ monitorTimeout: 4, nats: [cable.url] }), await join({ monitorTimeout: 4 })];
  const remote = { name: "remote", start: () => near.port(), stopSeconds: 600 };
  const tree = (...children) => supervise({ node: far, children });
  const start = (context) => {
    const writer = { name: "writer", start: () => history.startOn(far)(context) };
    return tree({ name: "branch", start: () => tree(writer, remote) }, remote);
  };
  singleton("clock", start, { node: far });
  await history.events.next();
  singleton("clock", history.startOn(near), { node: near });
  await eventually(() => far.runtime.peers.linked(near.NODE())?.remotePorts.size).toBeGreaterThanOrEqual(2);
  // The timing of heartbeats can have the link given up only after the lease has passed on.
  const session = far.runtime.peers.linked(near.NODE());
  session.linkFailed = () => {};

  cable.isCut = true;
  expect((await history.events.next())[0]).toBe("end");
  expect((await history.events.next())[1]).toBe(near);
  session.fail("it was cut off");
});

test("a lease holder's claim beats one that is already there, and a stopped standby withdraws", async () => {
  const { join } = nats.cluster();
  const [squatter, holder] = [await join(), await join()];
  const port = squatter.port();
  const evicted = death(squatter, port);
  squatter.claim("clock", port);
  await eventually(() => holder.whereis("clock")).toBe(port);
  singleton("clock", () => holder.port(), { node: holder });
  expect(await evicted).toEqual(["name_conflict", "clock"]);
  expect(squatter.whereis("clock")).toContain(holder.NODE());

  const standby = singleton("clock", () => squatter.port(), { node: squatter });
  await eventually(() => squatter.cluster.sizes().leases).toBe(1);
  squatter.kil(standby);
  await eventually(() => squatter.cluster.sizes().leases).toBe(0);
  expect([...squatter.log.complaints(), ...holder.log.complaints()]).toEqual([]);
});

test("a port that asks twice for a lease holds it once, with one token", async () => {
  const node = await nats.cluster().join();
  const port = node.port();
  const tokens = await Promise.all([node.lease("printer", port), node.lease("printer", port)]);
  expect([tokens[1], await node.lease("printer", port)]).toEqual([tokens[0], tokens[0]]);
});
