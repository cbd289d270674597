import { inspect } from "node:util";
import { expect, test } from "vitest";
import { echoPort, inbox, roundTrip, startPrivateNode } from "../support/nodes.js";
import { familyOfSize, groupOfSize, joined, member, slaveOf } from "./support.js";

function fill(node, group, length) {
  const ports = Array.from({ length }, () => node.port());
  for (const port of ports) node.grpReg(group, port);
  return ports;
}

test("grpMon tells the members, then who comes and goes, and an empty group leaves nothing behind", async () => {
  const node = await member();
  const other = await joined(node);
  // `other` is synced, but its own snapshot may still be on its way.
  other.dbSet("arrived", "yes");
  await familyOfSize(node, "arrived", 1);
  const before = [node, other].map((one) => one.cluster.sizes());
  const seen = inbox();
  const watch = other.grpMon("g", seen.add);
  expect(await seen.next()).toEqual([[], [], []]);
  const [first, second] = [node.port(), other.port()];
  node.grpReg("g", first);
  expect(await seen.next()).toEqual([[first], [first], []]);
  const membership = other.grpReg("g", second);
  expect(await seen.next()).toEqual([[first, second].sort(), [second], []]);
  expect([other.grpGet("g"), other.dbKeys("g")]).toEqual([[first, second].sort(), []]);
  other.grpPick("g");
  node.kil(first);
  expect(await seen.next()).toEqual([[second], [], [first]]);
  membership.cancel();
  expect(await seen.next()).toEqual([[], [], [second]]);
  watch.cancel();
  await roundTrip(other, node.NODE());
  expect([node.grpGet("g"), node.grpPick("g"), node.grpPick("g", 1)]).toEqual([[], undefined, undefined]);
  expect([node, other].map((one) => one.cluster.sizes())).toEqual(before);
});

test("a large group's list is as of its report, however late it is read", async () => {
  const node = await startPrivateNode();
  const ports = fill(node, "g", 40);
  const seen = inbox();
  const watch = node.grpMon("g", (members) => seen.add(members, node.grpGet("g")));
  // Enough changes to end several chains of reports.
  for (let left = 300; left > 0; left--) {
    await seen.next();
    ports.push(...fill(node, "g", left % 2 ? 1 : 0));
    if (left % 2 === 0) node.kil(ports.shift());
  }
  await seen.next();
  const check = ([members, then]) => expect([members.length, [...members]]).toEqual([then.length, then]);
  fill(node, "g", 1);
  seen.all.filter((_, at) => at % 2).forEach(check);
  watch.cancel();
  fill(node, "g", 1);
  seen.all.forEach(check);
});

test("a large group's list prints and travels as an array", async () => {
  const node = await member();
  const other = await joined(node);
  const ports = fill(node, "g", 40).sort();
  const list = () => new Promise((resolve) => node.grpMon("g", (members) => resolve([members])));
  expect(inspect((await list())[0])).toBe(inspect(ports));
  expect(JSON.stringify((await list())[0])).toBe(JSON.stringify(ports));
  expect(await node.cal(echoPort(other), (await list())[0])).toEqual([ports]);
});

test("grpSnd reaches each member once and in order, on any kind of node", async () => {
  const seed = await member();
  const nodes = [seed, await joined(seed), await slaveOf(seed), await slaveOf(seed)];
  const inboxes = nodes.map((node) => {
    const got = inbox();
    node.grpReg("g", node.port(got.add));
    return got;
  });
  const sender = nodes[3];
  await groupOfSize(sender, "g", 4);
  expect([sender.grpSnd("g", "n", 1), sender.grpSnd("g", "n", 2), sender.grpSnd("empty", 3)]).toEqual([
    true,
    true,
    true,
  ]);
  for (const got of inboxes) expect((await got.take(2)).flat()).toEqual(["n", 1, "n", 2]);
});

test("a message that one member's link cannot carry throws, and still reaches the others", async () => {
  const plain = await member({ framing: ["json"] });
  plain.grpReg("g", plain.port());
  const sender = await joined(plain);
  const got = inbox();
  sender.grpReg("g", sender.port(got.add));
  expect(() => sender.grpSnd("g", 1n)).toThrow(/bigint/i);
  expect(await got.next()).toEqual([1n]);
});

test("grpPick takes the members in turn, while they come and go", async () => {
  const node = await startPrivateNode();
  const ports = fill(node, "g", 3);
  const picks = (length) => Array.from({ length }, () => node.grpPick("g"));
  expect(picks(7)).toEqual([...ports, ...ports, ports[0]]);
  node.kil(ports[1]);
  const [late] = fill(node, "g", 1);
  await roundTrip(node);
  expect(picks(4)).toEqual([ports[2], ports[0], ports[2], late]);
});

test("grpPick with a key agrees everywhere, spreads the keys, and moves only those that it must", async () => {
  const node = await member();
  const other = await slaveOf(node);
  const ports = [...fill(node, "g", 5), ...fill(other, "g", 5)];
  await Promise.all([node, other].map((one) => groupOfSize(one, "g", 10)));
  const owners = (one) => Array.from({ length: 5000 }, (_, key) => one.grpPick("g", `user-${key}`));
  const before = owners(node);
  expect(owners(other)).toEqual(before);
  for (const port of ports) expect(Math.abs(before.filter((owner) => owner === port).length - 500)).toBeLessThan(130);
  const [added] = fill(node, "g", 1);
  const moved = owners(node).filter((owner, key) => owner !== before[key]);
  expect(new Set(moved)).toEqual(new Set([added]));
  expect(moved.length).toBeLessThan(600);
  node.kil(added);
  await roundTrip(node);
  expect(owners(node)).toEqual(before);
});
