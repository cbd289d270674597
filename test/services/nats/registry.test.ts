import { Kvm } from "@nats-io/kv";
import { expect, test, vi } from "vitest";
import { familyOfSize, familyWhere } from "../../global/support.js";
import { eventually, startDrivenNode } from "../../support/driven-node.js";
import { inbox, linkState, roundTrip } from "../../support/nodes.js";
import { cableTo, clusterOn, connectionOf, ownServers, sharedServers } from "./servers.js";

const nats = sharedServers(1);
const firstKey = (node) => `node.${node.runtime.core.instance}.0`;
const quick = { monitorTimeout: 1 };

async function keysIn(values) {
  const keys = [];
  for await (const key of await values.keys()) keys.push(key);
  return keys;
}

test("nodes know of each other and share entries with no link between them", async () => {
  const { join } = nats.cluster();
  const first = await join({ seeds: ["127.0.0.1:1"] });
  const news = inbox();
  first.monNodes(news.add);
  const others = await Promise.all(Array.from({ length: 10 }, () => join()));
  for (const node of others) node.grpReg("all", node.port());
  await eventually(() => first.grpGet("all").length).toBe(10);
  expect(first.upNodes().sort()).toEqual(others.map((node) => node.NODE()).sort());
  expect((await join()).upNodes()).toHaveLength(11);
  expect([first, ...others].map(({ runtime }) => runtime.peers.sessions.size)).toEqual(Array(11).fill(0));
  await others[0].shutdown();
  const down = await news.find(([, isUp]) => !isUp);
  expect(down).toEqual([others[0].NODE(), false, "transport_error", expect.stringContaining("it shut down")]);
  expect(first.grpGet("all")).toHaveLength(9);
  expect(first.log.complaints()).toEqual([]);
});

test("a frozen node's entries expire, come back when it does, and go for good when it is killed", async () => {
  const { join, options } = nats.cluster();
  const [watcher, victim] = [await join(quick), await startDrivenNode(options(quick))];
  await victim.ask("dbSet", "family", "key", 1);
  await familyOfSize(watcher, "family", 1);
  victim.signal("SIGSTOP");
  await familyOfSize(watcher, "family", 0);
  victim.signal("SIGCONT");
  await familyOfSize(watcher, "family", 1);
  await victim.kill();
  await familyOfSize(watcher, "family", 0);
  await linkState(watcher, victim.noderef, false);
  expect((await join()).upNodes()).toEqual([watcher.NODE()]);
});

test("after a whole cluster has died, one new node clears all of it away", async () => {
  const { join, broker } = nats.cluster();
  const dead = await Promise.all(Array.from({ length: 20 }, () => join()));
  await Promise.all(dead.map((node) => connectionOf(node).close()));
  const survivor = await join(quick);
  expect(survivor.upNodes()).toHaveLength(20);
  await eventually(() => survivor.upNodes()).toEqual([]);
  expect(await keysIn((await broker()).values)).toEqual([firstKey(survivor)]);
  expect(survivor.cluster.sizes().members).toBe(0);
});

test("a node that restarts after a crash replaces its old entries at once", async () => {
  const { join } = nats.cluster();
  const [watcher, old] = [await join({ monitorTimeout: 600 }), await join({ noderef: "slave/web" })];
  old.dbSet("family", "old", 1);
  await familyOfSize(watcher, "family", 1);
  await linkState(watcher, "slave/web");
  const news = inbox();
  watcher.monNodes((_, isUp) => news.add(isUp));
  await connectionOf(old).close();
  const fresh = await join({ noderef: "slave/web" });
  fresh.dbSet("family", "new", 1);
  await familyWhere(watcher, "family", (entries) => entries.has("new"));
  expect([watcher.dbKeys("family"), fresh.dbKeys("family"), fresh.upNodes()]).toEqual([
    ["new"],
    ["new"],
    [watcher.NODE()],
  ]);
  expect(news.all).toEqual([[false], [true]]);
});

test("a node that was cut off catches up, and so do the others", async () => {
  const { join } = nats.cluster();
  const cable = await cableTo(nats.servers[0]);
  const [far, near, leaver] = [await join({ ...quick, nats: [cable.url] }), await join(quick), await join(quick)];
  leaver.dbSet("family", "leaver", 1);
  await familyOfSize(far, "family", 1);
  cable.isCut = true;
  far.dbSet("family", "far", 1);
  near.dbSet("family", "near", 1);
  await leaver.shutdown();
  await linkState(near, far.NODE(), false);
  cable.isCut = false;
  cable.reset();
  await eventually(() => [far.dbKeys("family"), near.dbKeys("family")]).toEqual(Array(2).fill(["far", "near"]));
});

test("many entries arrive, and endless changes take bounded room in the bucket", async () => {
  const { join, broker } = nats.cluster();
  const [writer, reader] = [await join(), await join()];
  for (let number = 0; number < 200; number++) {
    writer.dbSet("counter", "now", number);
    await familyWhere(reader, "counter", (entries) => entries.get("now") === number);
  }
  expect((await keysIn((await broker()).values)).length).toBeLessThan(70);
  for (let number = 0; number < 50_000; number++) writer.dbSet("many", `key ${number}`, number);
  await familyOfSize(reader, "many", 50_000);
  const late = await join();
  expect([late.dbFamily("many").size, late.dbValues("counter")]).toEqual([50_000, [199]]);
});

test("a node writes its journal again long before the bucket would forget it", async () => {
  const { join, broker } = nats.cluster();
  const node = await join();
  const { values } = await broker();
  const { revision } = await values.get(firstKey(node));
  expect((await values.status()).ttl).toBe(3600_000);
  const { clock } = node.runtime.core;
  const halfAnHourOn = clock.now() + 1800;
  const now = vi.spyOn(clock, "now").mockReturnValue(halfAnHourOn);
  node.cluster.store.journal.wake();
  await eventually(async () => (await values.get(firstKey(node))).revision).toBeGreaterThan(revision);
  now.mockRestore();
});

test("a value that is changed, moved or deleted in the bucket is not believed, and its owner repairs it", async () => {
  const { join, broker } = nats.cluster();
  const [owner, reader] = [await join(), await join()];
  owner.dbSet("family", "key", "true");
  await familyOfSize(reader, "family", 1);
  const { values } = await broker();
  const { value } = await values.get(firstKey(owner));
  const repaired = (revision) =>
    eventually(async () => (await values.get(firstKey(owner))).revision).toBeGreaterThan(revision);

  await values.put("node.another.0", value);
  await reader.log.logged(/ignored node\.another\.0 .*wrong secret/);
  await values.put("node.later.0", Buffer.of(2, 0, 0));
  await reader.log.logged(/ignored node\.later\.0 .*a later version/);
  // The bucket keeps one value a key, so a repair can replace the damage before the reader has been sent it.
  await eventually(async () => {
    await repaired(await values.put(firstKey(owner), value.with(30, value[30] ^ 1)));
    return reader.log.complaints().join("\n");
  }).toContain(`ignored ${firstKey(owner)}`);
  // Its first value, from before the entry was set.
  await repaired(await values.put(firstKey(owner), value));
  expect([reader.dbValues("family"), reader.upNodes()]).toEqual([["true"], [owner.NODE()]]);

  const sizes = inbox();
  reader.dbMon("family", (entries) => sizes.add(entries.size));
  await sizes.next();
  await eventually(async () => {
    if (sizes.all.length === 1) await values.delete(firstKey(owner));
    return sizes.all.length;
  }).toBeGreaterThan(1);
  expect(await sizes.take(2)).toEqual([[0], [1]]);
});

test("answering for a dead node does not keep its entries alive", async () => {
  const { join, broker, bucket } = nats.cluster();
  const [watcher, victim] = [await join(quick), await join()];
  await linkState(watcher, victim.NODE());
  const pings = inbox();
  const callback = (_, ping) => pings.add(ping.respond(ping.data));
  const { client } = await broker();
  client.subscribe(`aemp.${bucket}.ping.${victim.runtime.core.instance}`, { callback });
  await client.flush();
  await connectionOf(victim).close();
  await linkState(watcher, victim.NODE(), false);
  expect(pings.all.length).toBeGreaterThan(3);
});

test("a node with another secret is told so, and sees nothing", async () => {
  const { join, start } = nats.cluster();
  const owner = await join();
  owner.dbSet("family", "key");
  const stranger = await start({ secret: "another" });
  stranger.dbSet("family", "forged");
  await owner.log.logged(/ignored node\..*wrong secret/);
  await expect(stranger.synced(1)).rejects.toThrow(/in use by another cluster: wrong secret/);
  expect([stranger.dbKeys("family"), owner.dbKeys("family"), owner.upNodes()]).toEqual([["forged"], ["key"], []]);
});

test("the secret changes one node at a time, with every entry and link in reach throughout", async () => {
  const { join } = nats.cluster();
  const start = async (name, secrets) => {
    const node = await join({ noderef: `slave/${name}`, ...secrets });
    node.dbSet("family", name, secrets.secret);
    return node;
  };
  const names = ["a", "b", "c"];
  const nodes = await Promise.all(names.map((name) => start(name, { secret: "old" })));
  for (const secrets of [{ secret: "new", previousSecret: "old" }, { secret: "new" }]) {
    for (const [index, name] of names.entries()) {
      await nodes[index].shutdown();
      nodes[index] = await start(name, secrets);
      const expected = nodes.map((node) => node.runtime.core.settings.secret);
      await eventually(() => nodes.map((node) => node.dbValues("family"))).toEqual(nodes.map(() => expected));
      await Promise.all(names.map((other) => roundTrip(nodes[index], `slave/${other}`)));
      expect(nodes.flatMap(({ log }) => log.complaints().filter((line) => line.includes("bucket")))).toEqual([]);
    }
  }
});

test("a bucket that is deleted is made and filled again", async () => {
  const { join, broker } = nats.cluster();
  const [one, other] = [await join(quick), await join(quick)];
  one.dbSet("family", "before");
  await familyOfSize(other, "family", 1);
  await (await broker()).values.destroy();
  one.dbSet("family", "after");
  await familyOfSize(other, "family", 2);
  await eventually(async () => (await join()).upNodes()).toEqual(expect.arrayContaining([one.NODE(), other.NODE()]));
});

test("with no JetStream links work, and synced says what is missing", async () => {
  const { start } = clusterOn((await ownServers(1, () => "")).urls);
  const [here, there] = [await start(), await start()];
  await roundTrip(here, there.NODE());
  await here.log.logged(/cannot use the NATS bucket "aemp"/);
  await expect(here.synced(0)).rejects.toThrow("is nats-server running with --jetstream?");
});

test("a bucket that cannot be made, or forgets too soon, is refused with the remedy", async () => {
  const { start, broker } = nats.cluster();
  await new Kvm((await broker()).client).create("forgetful", { ttl: 5000 });
  await (await start({ natsOptions: { bucket: "forgetful" } })).log.logged(/less than an hour; delete it/);
  await (await start({ natsOptions: { replicas: 3 } })).log.logged(/as many servers as natsOptions.replicas/);
});

test("a node's entries come back when a namesake that displaced it has gone", async () => {
  const { join, options } = nats.cluster();
  const watcher = await join(quick);
  const old = await startDrivenNode(options({ ...quick, noderef: "slave/web" }));
  await old.ask("dbSet", "family", "old", 1);
  await familyOfSize(watcher, "family", 1);
  old.signal("SIGSTOP");
  await familyOfSize(watcher, "family", 0);
  const replacement = await join({ ...quick, noderef: "slave/web" });
  replacement.dbSet("family", "new", 1);
  await familyOfSize(watcher, "family", 1);
  old.signal("SIGCONT");
  await familyWhere(watcher, "family", (entries) => entries.has("old"));
  await old.kill();
  await eventually(() => [watcher.dbKeys("family"), watcher.upNodes()]).toEqual([["new"], ["slave/web"]]);
  expect(replacement.log.complaints().join()).toContain("another live node on NATS is named slave/web");
});
