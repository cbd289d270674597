// Real faults between three hosts, over TLS. Receivers check every sequence number; see node-process.js.
import { beforeAll, expect, test, vi } from "vitest";
import { eventually, expectFlowing, lossesOf, startDrivenNode } from "../support/driven-node.ts";
import { makeNetwork, requireHosts } from "./support/hosts.ts";

const MIB = 2 ** 20;
/** Short, to keep the tests quick, but long enough that a busy machine does not pass for a fault. */
const MONITOR_SECONDS = 5;

vi.setConfig({ testTimeout: 120_000 });
beforeAll(() => requireHosts());

async function cluster(options = {}) {
  const { addHost } = await makeNetwork();
  const hosts = [await addHost(), await addHost(), await addHost()];
  const start = async (host) => {
    const settings = {
      noderef: host.address,
      seeds: [hosts[0].address],
      tls: "require",
      monitorTimeout: MONITOR_SECONDS,
    };
    return { ...(await startDrivenNode({ ...settings, ...options }, host)), host, restart: () => start(host) };
  };
  const nodes = await Promise.all(hosts.map(start));
  for (const node of nodes) await eventually(() => node.ask("upNodes")).toHaveLength(2);
  return nodes;
}

const pairsOf = (nodes) => nodes.flatMap((from) => nodes.filter((to) => to !== from).map((to) => [from, to]));

async function streamEverywhere(nodes) {
  for (const [from, to] of pairsOf(nodes)) await from.ask("stream", to.noderef);
  await expectAllFlowing(nodes);
}

async function expectAllFlowing(nodes) {
  for (const [from, to] of pairsOf(nodes)) await expectFlowing(from, to);
}

const firstLoss = (from, to) => eventually(async () => (await lossesOf(from, to))[0]);

async function expectUndisturbed(...nodes) {
  for (const [from, to] of pairsOf(nodes)) expect(await lossesOf(from, to)).toEqual([]);
}

test("a black-hole partition fires the monitors on both sides, kills orphans, and heals", async () => {
  const [a, b, c] = await cluster();
  await streamEverywhere([a, b, c]);
  const worker = await a.ask("spawnWatched", c.noderef);
  await c.ask("watch", worker);
  await b.ask("dbSet", "family", "key", "from b");
  await eventually(() => c.ask("dbValues", "family")).toEqual(["from b"]);
  c.host.deafTo(a.host, b.host);
  for (const { host } of [a, b]) host.deafTo(c.host);

  await firstLoss(a, c).toMatch(/transport_error.*10\.77\.0\.3:4040: silence/);
  await firstLoss(c, b).toMatch(/silence/);
  for (const node of [a, c])
    await eventually(async () => (await node.state()).deaths[worker]?.[0]).toBe("transport_error");
  await eventually(() => c.ask("dbValues", "family")).toEqual([]);

  for (const { host } of [a, b, c]) host.heal();
  await expectAllFlowing([a, b, c]);
  await eventually(() => c.ask("dbValues", "family")).toEqual(["from b"]);
  await expectUndisturbed(a, b);
});

test("a one-way partition is noticed at both ends", async () => {
  const [a, b, c] = await cluster();
  await streamEverywhere([a, b, c]);
  b.host.deafTo(a.host);
  await firstLoss(a, b).toMatch(/transport_error/);
  await firstLoss(b, a).toMatch(/transport_error/);
  b.host.heal();
  await expectAllFlowing([a, b, c]);
  await expectUndisturbed(a, c);
});

test("kill -9 fires the monitors, and the restarted node is taken back", async () => {
  const [a, b, c] = await cluster();
  await streamEverywhere([a, b, c]);
  await c.kill();
  await firstLoss(a, c).toMatch(/transport_error.*(closed|reset)/);
  await firstLoss(b, c).toMatch(/transport_error.*(closed|reset)/);
  const reborn = await c.restart();
  for (const to of [a, b]) await reborn.ask("stream", to.noderef);
  await expectAllFlowing([a, b, reborn]);
  await expectUndisturbed(a, b);
});

test("a node that restarts unseen behind a partition replaces its old link", async () => {
  const [a, , c] = await cluster({ monitorTimeout: 600 });
  await a.ask("stream", c.noderef);
  await expectFlowing(a, c);
  // A stream that went on would draw a reset from the host, and give the restart away.
  await a.ask("stopStream", c.noderef);
  await expectFlowing(a, c);
  // The old process's last packets are lost, as when its host loses power.
  c.host.run("ip", "route", "add", "blackhole", a.host.address);
  await c.kill();
  c.host.run("ss", "--kill", "--tcp", "dst", a.host.address);
  expect(await lossesOf(a, c)).toEqual([]);
  c.host.run("ip", "route", "delete", "blackhole", a.host.address);
  const reborn = await c.restart();
  await reborn.ask("stream", a.noderef);
  await expectFlowing(reborn, a);
  expect(await lossesOf(a, c)).toEqual([expect.stringMatching(/transport_error/)]);
});

test("a stopped process is given up, and finds that out when it continues", async () => {
  const [a, b, c] = await cluster();
  await streamEverywhere([a, b, c]);
  c.signal("SIGSTOP");
  await firstLoss(a, c).toMatch(/silence/);
  await firstLoss(b, c).toMatch(/silence/);
  c.signal("SIGCONT");
  await firstLoss(c, a).toMatch(/transport_error/);
  await expectAllFlowing([a, b, c]);
  await expectUndisturbed(a, b);
});

test("a slow receiver slows a sender that heeds snd, and fails the link of one that does not", async () => {
  const [a, b, c] = await cluster({ maxBacklogBytes: 16 * MIB });
  await c.ask("slowDown", 0.002);
  await a.ask("stream", c.noderef, { bytes: 10_000, burst: 1000, pause: 0 });
  // By then the receiver has been behind for longer than monitorTimeout.
  await eventually(async () => (await a.ask("streamState", c.noderef)).sent).toBeGreaterThan(5000);
  await a.ask("stopStream", c.noderef);
  await expectFlowing(a, c);
  expect(await a.ask("streamState", c.noderef)).toMatchObject({ losses: [], waits: expect.toSatisfy((n) => n > 10) });

  await b.ask("stream", c.noderef, { bytes: 10_000, burst: 500, heed: false });
  await firstLoss(b, c).toMatch(/backlog passed maxBacklogBytes/);
  await b.ask("stopStream", c.noderef);
  await c.ask("slowDown", 0);
  await b.ask("stream", c.noderef);
  await expectFlowing(b, c);
  expect(await lossesOf(a, c)).toEqual([]);
  const { faults, peakBytes } = await c.state();
  expect(faults).toEqual([]);
  expect(peakBytes).toBeLessThan(200 * MIB);
});

test("a 60 MiB message outlasts monitorTimeout on a slow link, which stays up", async () => {
  const [a, b, c] = await cluster();
  await streamEverywhere([a, b, c]);
  a.host.throttle(40);
  const sentAt = performance.now();
  expect(await a.ask("sendBytes", b.noderef, 60 * MIB)).toEqual([60 * MIB, true]);
  // Otherwise the link was not slow enough to show anything.
  expect(performance.now() - sentAt).toBeGreaterThan(2 * MONITOR_SECONDS * 1000);
  await expectAllFlowing([a, b, c]);
  await expectUndisturbed(a, b, c);
});

test("a handler that blocks for a few seconds costs no link at the default time-out", async () => {
  const [a, b, c] = await cluster({ monitorTimeout: undefined });
  await streamEverywhere([a, b, c]);
  await a.ask("snd", `${b.noderef}#sink`, "block", 4);
  await expectAllFlowing([a, b, c]);
  await expectUndisturbed(a, b, c);
});

test("a handler that blocks past the time-out loses its links, and nothing silently", async () => {
  const [a, b, c] = await cluster();
  await streamEverywhere([a, b, c]);
  await a.ask("snd", `${b.noderef}#sink`, "block", 2 * MONITOR_SECONDS);
  await firstLoss(a, b).toMatch(/silence/);
  await firstLoss(b, a).toMatch(/closed|reset/);
  await expectAllFlowing([a, b, c]);
  await expectUndisturbed(a, c);
});

test("the sequence numbers show up a lost message", async () => {
  const [a, b] = await cluster();
  await a.ask("stream", b.noderef);
  await expectFlowing(a, b);
  await a.ask("skipNumber", b.noderef);
  await expect(expectFlowing(a, b)).rejects.toThrow();
  await eventually(async () => (await b.state()).faults).toEqual([expect.stringMatching(/\d+ where \d+ was due/)]);
});
