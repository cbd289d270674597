import { execFileSync } from "node:child_process";
import { bridgeTopic, Message, publish, publishAsync, subscriber, Topic } from "aemp/board";
import { expect, test } from "vitest";
import { recordingLogger } from "../support/nodes.js";
import { eventually } from "../support/waiting.js";
import { cluster, groupHas, memberProcess, settle } from "./cluster.js";

function bridged(node, group = "board", options = {}) {
  const [topic, seen, logger] = [new Topic("t"), [], recordingLogger()];
  subscriber(topic, ({ params }) => seen.push(params));
  return { topic, seen, logger, bridge: bridgeTopic(topic, group, { node, logger, ...options }) };
}

test("every member gets each message once, in order, and runs its own filters once", async () => {
  const nodes = await cluster(3);
  const members = [...nodes, nodes[0]].map((node) => bridged(node));
  for (const { topic } of members) subscriber(topic, (m) => Object.assign(m.params, { n: m.params.n + 100 }));
  await groupHas(nodes, "board", 4);
  publish(members[0].topic, { n: 1 });
  await publishAsync(members[0].topic, { n: 2 });
  await settle(nodes);
  publish(members[2].topic, { n: 3 });
  await settle(nodes);
  for (const { seen } of members) expect(seen).toEqual([{ n: 101 }, { n: 102 }, { n: 103 }]);
});

test("nothing circles, though topics share two groups and relay to each other", async () => {
  const nodes = await cluster(2);
  const [a1, b1] = [bridged(nodes[0], "a"), bridged(nodes[0], "b")];
  const [a2, b2] = [bridged(nodes[1], "a"), bridged(nodes[1], "b")];
  subscriber(a2.topic, (m) => void publish(b2.topic, m.cloneWithParams({})));
  subscriber(b1.topic, (m) => void publish(a1.topic, m));
  const twice = nodes.map((node) => bridged(node, "c"));
  for (const [index, { topic }] of twice.entries()) bridgeTopic(topic, "d", { node: nodes[index] });
  for (const group of "abcd") await groupHas(nodes, group, 2);
  publish(a1.topic, {});
  publish(twice[0].topic, {});
  await settle(nodes);
  expect([a1, a2, b2, b1, ...twice].map(({ seen }) => seen.length)).toEqual([2, 1, 1, 1, 1, 2]);
});

test("what arrives has the topic's class, and neither a failing subscriber nor a stranger ends the bridge", async () => {
  const nodes = await cluster(2);
  const [from, to] = nodes.map((node) => bridged(node));
  class Special extends Message {}
  to.topic.messageClass = Special;
  subscriber(to.topic, async (m) => {
    if (m.params.bad) throw new Error("bad message");
    m.mergeParams({ special: m instanceof Special, via: m.via });
  });
  await groupHas(nodes, "board", 2);
  publish(from.topic, { bad: true });
  nodes[0].grpSnd("board", "hello");
  expect(() => publish(from.topic, { unsendable() {} })).toThrow("function");
  publish(from.topic, {});
  await to.logger.logged(/not handled: bad message/);
  await to.logger.logged(/not from a board/);
  await eventually(() => expect(to.seen).toEqual([{ special: true, via: ["board"] }]));
});

test("a bridge ends with its guard or its node, and the topic works on", async () => {
  const nodes = await cluster(2);
  const [one, two] = nodes.map((node) => bridged(node));
  expect(() => bridgeTopic(one.topic, "board", { node: nodes[0] })).toThrow("already a bridge");
  await groupHas(nodes, "board", 2);
  one.bridge.cancel();
  publish(one.topic, { n: 1 });
  publish(two.topic, { n: 2 });
  await groupHas(nodes, "board", 1);
  await nodes[1].shutdown();
  publish(two.topic, { n: 3 });
  expect([one.seen, two.seen]).toEqual([[{ n: 1 }], [{ n: 2 }, { n: 3 }]]);
  expect([...one.logger.complaints(), ...two.logger.complaints()]).toEqual([]);
});

test("another process answers through its default node, and its crash is reported", async () => {
  const [node] = await cluster(1);
  const reasons = [];
  const here = bridged(node, "board", { onMissed: (reason) => reasons.push(reason) });
  const other = await memberProcess(node);
  await eventually(() => {
    publish(here.topic, { ping: 1 });
    expect(here.seen).toContainEqual({ pong: 1 });
  });
  other.kill();
  await here.logger.logged(/messages may have been missed/);
  expect(reasons[0]).toContain("slave/");
});

test("using the board and the bus starts no node", () => {
  const script = `
    import { publish, topic } from "aemp/board";
    import { startBusServer } from "aemp/bus";
    publish(topic("t", () => {}));
    await (await startBusServer({ port: 0 })).close();
    const { initialiseNode, NODE, shutdown } = await import("aemp");
    await initialiseNode({ noderef: "slave/first", secret: "geheim" });
    console.log(NODE());
    await shutdown();`;
  expect(String(execFileSync(process.execPath, ["--input-type=module", "-e", script]))).toBe("slave/first\n");
});
