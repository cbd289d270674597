// Membership over hours of virtual time.
import { simulate } from "aemp/testing";
import { expect, test, vi } from "vitest";
import { upTo } from "../testing/support.js";
import { nodesThatAre, simulated } from "./support.js";

const signIn = (node) => node.dbSet("here", node.NODE());

function expectAgreement(nodes) {
  const all = nodes.map((node) => node.NODE()).sort();
  const publics = all.filter((noderef) => !noderef.startsWith("slave/"));
  for (const node of nodes) {
    const peers = (publics.includes(node.NODE()) ? all : publics).filter((noderef) => noderef !== node.NODE());
    expect([node.upNodes().sort(), node.dbKeys("here")]).toEqual([peers, all]);
  }
}

test.each(upTo(4))("a partition heals unaided after the only seed has died (seed %i)", async (seed) => {
  const { sim, nodes } = await simulated(4, 2, seed);
  const [first, a, b, c, left, right] = nodes;
  nodes.forEach(signIn);
  sim.crash(first);
  sim.partition([a, left], [b, c, right]);
  await sim.run(60);
  expectAgreement([a, left]);
  expectAgreement([b, c, right]);
  left.dbSet("f", "k", "left");
  await sim.run(1);
  c.dbSet("f", "k", "right, and later");
  sim.heal();
  await sim.run(15);
  expectAgreement(nodes.slice(1));
  for (const node of nodes.slice(1)) expect(node.dbValues("f")).toEqual(["right, and later"]);
});

test("nodes that joined on either side of a partition find each other", async () => {
  const { sim, nodes } = await simulated(3);
  const [first, a, b] = nodes;
  sim.crash(first);
  sim.partition([a], [b]);
  await sim.run(30);
  const nearA = await sim.node({ noderef: "10.0.1.1:4040", seeds: [a.NODE()] });
  const nearB = await sim.node({ noderef: "slave/b", seeds: [b.NODE()] });
  const all = [a, b, nearA, nearB];
  all.forEach(signIn);
  await sim.run(5);
  expectAgreement([b, nearB]);
  sim.heal();
  await sim.run(15);
  expectAgreement(all);
});

test.each(upTo(4))("writes to one key at the same moment have the same winner everywhere (seed %i)", async (seed) => {
  const { sim, nodes } = await simulated(3, 2, seed);
  sim.latency(0.001, 0.3);
  for (const node of nodes) node.dbSet("f", "k", node.NODE());
  await sim.run(3);
  expect(nodes.map((node) => node.dbValues("f"))).toEqual(nodes.map(() => ["10.0.0.1:4040"]));
});

test.each([
  ["crashed", 3600, (sim, node) => sim.crash(node)],
  ["shut down", 60, (sim, node) => sim.settle(node.shutdown())],
])("a node that %s is dialled for %i s, then forgotten", async (_, seconds, depart) => {
  const { sim, nodes } = await simulated(3, 1);
  const [a, b, gone, slave] = nodes;
  const others = [a, b, slave].map((node) => sim.incarnationOf(node));
  const dials = others.map(({ runtime }) => vi.spyOn(runtime.core.platform.network, "connect"));
  await depart(sim, gone);
  await sim.run(seconds - 5);
  for (const other of others) expect(nodesThatAre("lost", other)).toEqual([gone.NODE()]);
  await sim.run(40);
  for (const other of others) expect(nodesThatAre("lost", other)).toEqual([]);
  for (const dial of dials) {
    expect(dial).toHaveBeenCalledWith("10.0.0.3", 4040);
    dial.mockClear();
  }
  await sim.run(300);
  for (const dial of dials) expect(dial).not.toHaveBeenCalledWith("10.0.0.3", 4040);
  const all = [a, b, slave, await sim.restart(gone)];
  all.forEach(signIn);
  await sim.run(2);
  expectAgreement(all);
});

test("a partition that outlasts the nodes' memory heals through a seed", async () => {
  const { sim, nodes } = await simulated(3);
  const [a, b, c] = nodes;
  nodes.forEach(signIn);
  sim.partition([a, b], [c]);
  await sim.run(3700);
  expect(nodesThatAre("lost", sim.incarnationOf(b))).toEqual([]);
  sim.heal();
  await sim.run(15);
  expectAgreement(nodes);
});

test("a seed that restarts with no seeds of its own is taken back", async () => {
  const { sim, nodes } = await simulated(3, 1);
  nodes[0].dbSet("here", "from the old run");
  await sim.run(1);
  sim.crash(nodes[0], { silent: true });
  nodes[0] = await sim.restart(nodes[0]);
  nodes.forEach(signIn);
  await sim.run(30);
  expectAgreement(nodes);
});

test("nodes that started alone become one cluster when their seed name gains addresses", async () => {
  const sim = simulate();
  const nodes = [];
  for (const at of [1, 2, 3]) nodes.push(await sim.node({ noderef: `10.0.0.${at}:4040`, seeds: ["pods.test:4040"] }));
  nodes.forEach(signIn);
  await expect(sim.settle(nodes[0].synced(1))).rejects.toThrow(/the seed pods.test:4040: cannot resolve/);
  sim.dns("pods.test", "10.0.0.1", "10.0.0.2");
  await sim.run(10);
  expectAgreement(nodes);
});

test("synced waits for a node that its seed named, and says so", async () => {
  const { sim, nodes } = await simulated(2);
  const [seed, far] = nodes;
  signIn(far);
  const newcomer = await sim.node({ noderef: "slave/new", seeds: [seed.NODE()] });
  sim.partition([newcomer], [far]);
  await expect(sim.settle(newcomer.synced(8))).rejects.toThrow(
    /the seed 10.0.0.1:4040 is linked, but no entries have come from 10.0.0.2:4040 \(.*connectTimeout/,
  );
  sim.heal();
  expect(await sim.settle(newcomer.synced().then(() => newcomer.dbKeys("here")))).toEqual([far.NODE()]);
});

test("synced stops waiting for a named node once the seed has lost it too", async () => {
  const { sim, nodes } = await simulated(2);
  sim.crash(nodes[1], { silent: true });
  const newcomer = await sim.node({ noderef: "slave/new", seeds: [nodes[0].NODE()] });
  await sim.settle(newcomer.synced());
  expect(newcomer.upNodes()).toEqual([nodes[0].NODE()]);
});

test("a slave with seeds in two clusters does not join them into one", async () => {
  const { sim, nodes } = await simulated(2);
  const apart = await sim.node({ noderef: "10.0.1.1:4040" });
  const slave = await sim.node({ noderef: "slave/both", seeds: [nodes[0].NODE(), apart.NODE()] });
  await sim.run(90);
  expect([slave.upNodes().length, apart.upNodes()]).toEqual([3, ["slave/both"]]);
});
