import { expect, test } from "vitest";
import { SteadyMap } from "#src/global/steady-map.js";
import { death, inbox, inPort, roundTrip, startPrivateNode } from "../support/nodes.js";
import { familyOfSize, familyWhere, joined, member, partition, slaveOf } from "./support.js";

const contents = (node, family) => Object.fromEntries(node.dbFamily(family));

test("a node reads its own writes at once, a private one too", async () => {
  const node = await startPrivateNode();
  await node.synced();
  const view = node.dbFamily("f");
  node.dbSet("f", "b", { list: [1] });
  node.dbSet("f", "a");
  node.dbSet("f", "__proto__", 3);
  expect(node.dbKeys("f")).toEqual(["__proto__", "a", "b"]);
  expect(node.dbValues("f")).toEqual([3, null, { list: [1] }]);
  node.dbDel("f", "a", "__proto__", "never set");
  expect(structuredClone(view)).toEqual(new Map([["b", { list: [1] }]]));
  expect([node.dbKeys("other"), node.dbValues("other"), node.dbFamily("other").size]).toEqual([[], [], 0]);
  node.dbDel("f", "b");
  node.dbSet("f", "again", 1);
  expect([...view]).toEqual([["again", 1]]);
});

test("neither the caller's object nor what a read gives can change an entry", async () => {
  const node = await startPrivateNode();
  const value = { list: [1] };
  node.dbSet("f", "k", value);
  value.list.push(2);
  const view = node.dbFamily("f");
  for (const method of ["set", "delete", "clear"]) expect(() => view[method]("k")).toThrow(/read-only: use dbSet/);
  expect(() => view.get("k").list.push(3)).toThrow(TypeError);
  expect(view.get("k")).toEqual({ list: [1] });
});

test("a guard removes its own entry, and not one that has replaced it", async () => {
  const node = await startPrivateNode();
  const first = node.dbSet("f", "k", 1);
  const second = node.dbSet("f", "k", 2);
  first.cancel();
  expect(contents(node, "f")).toEqual({ k: 2 });
  second[Symbol.dispose]();
  expect(contents(node, "f")).toEqual({});
});

test("dbReg lasts as long as its port, and no monitor finds a dead port registered", async () => {
  const node = await member();
  const other = await joined(node);
  const port = node.port();
  const atDeath = new Promise((resolve) => node.mon(port, () => resolve(node.dbKeys("f"))));
  node.dbReg("f", port, "v");
  expect([...(await familyOfSize(other, "f", 1))]).toEqual([[port, "v"]]);
  expect(() => other.dbReg("f", port)).toThrow(/takes only local ports/);
  const atRemoteDeath = new Promise((resolve) => other.mon(port, () => resolve(other.dbKeys("f"))));
  await roundTrip(other, node.NODE());
  node.kil(port);
  expect([await atDeath, await atRemoteDeath]).toEqual([[], []]);
  node.dbReg("f", port);
  expect(node.dbKeys("f")).toEqual([]);
  expect(node.cluster.sizes()).toMatchObject({ boundEntries: 0, boundPorts: 0 });
});

test("dbMon tells the current state, then the changes, until it is cancelled", async () => {
  const node = await startPrivateNode();
  const seen = inbox();
  node.dbSet("f", "old", 1);
  const watch = node.dbMon("f", (entries, ...keys) => seen.add(Object.fromEntries(entries), ...keys));
  expect(seen.all).toEqual([]);
  expect(await seen.next()).toEqual([{ old: 1 }, ["old"], [], []]);
  node.dbSet("f", "old", 2);
  node.dbSet("f", "new", [3]);
  node.dbSet("f", "brief", 4).cancel();
  expect(await seen.next()).toEqual([{ old: 2, new: [3] }, ["new"], ["old"], []]);
  node.dbSet("f", "new", [3]);
  await roundTrip(node);
  node.dbDel("f", "old");
  expect(await seen.next()).toEqual([{ new: [3] }, [], [], ["old"]]);
  node.dbDel("f", "new");
  watch.cancel();
  await roundTrip(node);
  expect(seen.all).toHaveLength(3);
});

test("a dbMon callback keeps its SELF, and one that throws is logged and goes on", async () => {
  const node = await startPrivateNode();
  const seen = inbox();
  const port = await inPort(node, () =>
    node.dbMon("f", (entries) => {
      seen.add(node.SELF(), entries.size);
      throw new Error("oops");
    }),
  );
  await node.log.logged(/dbMon callback.*oops/);
  node.dbSet("f", "k", 1);
  expect(await seen.take(2)).toEqual([
    [port, 0],
    [port, 1],
  ]);
});

const cyclic = [];
cyclic.push(cyclic);

test.each([
  ["a function", { run() {} }, /function/],
  ["a Date", [new Date()], /Date/],
  ["a bigint", 1n, /bigint/i],
  ["a Map", new Map(), /Map/],
  ["bytes", Buffer.alloc(1), /Uint8Array|Buffer/],
  ["NaN", Number.NaN, /NaN/],
  ["a lone surrogate", "\ud800", /surrogate/],
  ["a cycle", cyclic, /cyclic|deep/],
  ["deep nesting", JSON.parse(`${"[".repeat(255)}${"]".repeat(255)}`), /deeper than 254 levels/],
  ["over 1 MiB", "é".repeat(600_000), /larger than 1048576 bytes/],
])("%s is refused at the call, and the old value stays", async (_, value, cause) => {
  const node = await startPrivateNode();
  node.dbSet("f", "k", "old");
  expect(() => node.dbSet("f", "k", value)).toThrow(cause);
  expect(() => node.dbReg("f", node.port(), value)).toThrow(/holds only JSON data/);
  expect(contents(node, "f")).toEqual({ k: "old" });
});

test("misuse is named", async () => {
  const node = await startPrivateNode();
  expect(() => node.dbSet(1, "k")).toThrow(/a family in the registry must be a string/);
  expect(() => node.dbSet("f", "k".repeat(4097))).toThrow(/a key .* longer than 4096/);
  expect(() => node.grpGet("\ud800")).toThrow(/a group .* lone surrogate/);
  expect(() => node.dbMon("f")).toThrow(/the callback of dbMon/);
  expect(() => node.grpPick("g", {})).toThrow(/a string or a number/);
  expect(() => node.claim("n", node.NODE())).toThrow(/node port cannot claim/);
  await expect(node.synced(-1)).rejects.toThrow(/time-out of synced/);
  await node.shutdown();
  expect(() => node.dbSet("f", "k")).toThrow(/has shut down/);
});

test("whatever is accepted reaches a peer with json framing and tiny limits", async () => {
  const node = await member();
  const values = { long: '"😀€\n'.repeat(20_000), deep: JSON.parse(`${"[".repeat(254)}${"]".repeat(254)}`) };
  node.dbSet("f", "long", values.long);
  const small = await joined(node, { framing: ["json"], maxMessageBytes: 1024, maxBacklogBytes: 16_384 });
  node.dbSet("f", "deep", values.deep);
  expect(Object.fromEntries(await familyOfSize(small, "f", 2))).toEqual(values);
  expect([...node.log.complaints(), ...small.log.complaints()]).toEqual([]);
});

test("every node sees the entries of every other, slaves too, until their owner goes", async () => {
  const seed = await member();
  const nodes = [seed, await joined(seed), await slaveOf(seed), await slaveOf(seed)];
  for (const node of nodes) node.dbSet("f", node.NODE(), 1);
  await Promise.all(nodes.map((node) => familyOfSize(node, "f", 4)));
  const late = await slaveOf(seed);
  expect(late.dbKeys("f")).toEqual(nodes.map((node) => node.NODE()).sort());
  late.dbDel("f", seed.NODE());
  expect(late.dbFamily("f").size).toBe(4);
  while (nodes.length > 1) {
    await nodes.pop().shutdown();
    await Promise.all([late, ...nodes].map((node) => familyOfSize(node, "f", nodes.length)));
  }
});

test("a monitor that fires for a lost node finds its entries gone", async () => {
  const seed = await member();
  const port = seed.port();
  seed.grpReg("g", port);
  const slave = await slaveOf(seed);
  const members = new Promise((resolve) => slave.mon(port, () => resolve(slave.grpGet("g"))));
  partition(slave, seed);
  expect(await members).toEqual([]);
  expect((await death(slave, port))[0]).toBe("transport_error");
});

test("all nodes pick one winner for a key, and the other value shows when it goes", async () => {
  const one = await member();
  const nodes = [one, await joined(one), await slaveOf(one)];
  const agreeOn = (value) => Promise.all(nodes.map((node) => familyWhere(node, "f", (all) => all.get("k") === value)));
  nodes[2].dbSet("f", "k", "first");
  await agreeOn("first");
  const later = nodes[1].dbSet("f", "k", "second");
  expect(contents(nodes[1], "f")).toEqual({ k: "second" });
  await agreeOn("second");
  later.cancel();
  await agreeOn("first");
});

test("a peer that falls far behind gets a snapshot in place of the changes", async () => {
  const owner = await member({ maxBacklogBytes: 64 * 1024 });
  const reader = await joined(owner);
  for (let number = 1; number <= 30_000; number++) owner.dbSet("f", `k${number % 10}`, number);
  expect(owner.cluster.sizes().unsentChanges).toBeLessThan(10_100);
  await familyWhere(reader, "f", (entries) => entries.get("k0") === 30_000);
  expect(contents(reader, "f")).toEqual(contents(owner, "f"));
  expect(owner.log.complaints()).toEqual([]);
});

test("a key that keeps coming back leaves nothing else in a large family's Map", async () => {
  const node = await startPrivateNode();
  const view = node.dbFamily("f");
  for (let number = 0; number < 2000; number++) node.dbSet("f", `k${number}`);
  for (let left = 5; left > 0; left--) node.dbSet("f", "restless").cancel();
  expect([...view.keys()].sort()).toEqual(node.dbKeys("f"));
});

test("a SteadyMap keeps no more places than twice its size", () => {
  const map = new SteadyMap();
  for (let number = 0; number < 1000; number++) {
    map.set(number, [number]);
    map.delete(number - 3);
    expect(map.places.size).toBeLessThanOrEqual(map.size * 2);
  }
  expect([map.size, map.keys(), map.values().flat()]).toEqual([3, [997, 998, 999], [997, 998, 999]]);
});
