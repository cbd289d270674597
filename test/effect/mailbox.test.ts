import * as Aemp from "aemp/effect";
import { Effect, Exit, Schema, Stream } from "effect";
import { expect, test } from "vitest";
import { death, roundTrip, startNode, startPrivateNode } from "../support/nodes.js";
import { Anything, runOn, take, wait } from "./support.js";

const Reading = Schema.Tuple([Schema.Literal("reading"), Schema.FiniteFromString]);

test("messages from a plain node arrive decoded and in order, and stopping early loses none", async () => {
  const [here, there] = await Promise.all([startNode(), startNode()]);
  await runOn(here, function* () {
    const mailbox = yield* Aemp.port(Reading);
    const numbers = Array.from({ length: 5000 }, (_, index) => index);
    for (const number of numbers) there.snd(mailbox.id, "reading", String(number));
    yield* wait(roundTrip(there, here.NODE()));
    const messages = [...(yield* take(mailbox, 1)), ...(yield* take(mailbox, 4999))];
    expect(messages).toEqual(numbers.map((number) => ["reading", number]));
  });
});

test("a message that does not fit fails the stream, and a reader that recovers gets the next", async () => {
  const node = await startPrivateNode();
  await runOn(node, function* () {
    const mailbox = yield* Aemp.port(Reading);
    node.snd(mailbox.id, "reading", 1);
    node.snd(mailbox.id, "reading", "2");
    expect(yield* Effect.flip(take(mailbox, 2))).toMatchObject({ _tag: "SchemaError" });
    expect(yield* take(mailbox, 1)).toEqual([["reading", 2]]);
  });
});

test.each([
  ["success", Effect.void, []],
  ["failure", Effect.fail("no luck"), ["die", "no luck", { failure: "no luck" }]],
  ["interruption", Effect.interrupt, ["interrupted"]],
])("the port dies with its scope's %s", async (_, ending, reason) => {
  const node = await startPrivateNode();
  let died;
  await runOn(node, function* () {
    died = death(node, (yield* Aemp.port(Anything)).id);
    yield* ending;
  }).catch(() => {});
  expect(await died).toEqual(reason);
});

test("a kill ends the stream after what had arrived, with an error if it has a reason", async () => {
  const node = await startPrivateNode();
  await runOn(node, function* () {
    const [calm, rough] = [yield* Aemp.port(Anything), yield* Aemp.port(Anything)];
    for (const { id } of [calm, rough]) yield* Aemp.snd(id, "last");
    yield* Aemp.kil(calm.id);
    yield* Aemp.kil(rough.id, "enough", 1);
    yield* wait(roundTrip(node));
    expect(yield* Stream.runCollect(calm.messages)).toEqual([["last"]]);
    expect(yield* take(rough, 1)).toEqual([["last"]]);
    expect(yield* Effect.flip(take(rough, 1))).toMatchObject({ _tag: "PortDied", reason: ["enough", 1] });
  });
});

test("overflow kills the port, and what fitted can still be read", async () => {
  const node = await startPrivateNode();
  await runOn(node, function* () {
    const mailbox = yield* Aemp.port(Anything, { capacity: 2 });
    const died = death(node, mailbox.id);
    for (const count of [1, 2, 3]) node.snd(mailbox.id, count);
    const reason = yield* wait(died);
    expect(reason).toMatchObject(["die", expect.stringContaining("more than 2"), { code: "AEMP_MAILBOX_OVERFLOW" }]);
    expect(yield* take(mailbox, 2)).toEqual([[1], [2]]);
    expect(yield* Effect.flip(take(mailbox, 1))).toMatchObject({ _tag: "PortDied", reason });
  });
});

test("PortId takes only what snd can send to", () => {
  const decode = Schema.decodeUnknownExit(Aemp.PortId());
  expect(["node#1", "node", "", "#1", 1].map((id) => Exit.isSuccess(decode(id)))).toEqual([
    true,
    true,
    false,
    false,
    false,
  ]);
});

test("misuse is explained", async () => {
  const node = await startPrivateNode();
  const attempt = (effect) => runOn(node, () => effect[Symbol.iterator]());
  await expect(attempt(Aemp.port())).rejects.toThrow(/needs the Schema of its messages/);
  await expect(attempt(Aemp.forkPort(Anything, Effect.void))).rejects.toThrow(/body of forkPort must be a function/);
  for (const capacity of [0, 1.5, Number.POSITIVE_INFINITY, "1"]) {
    await expect(attempt(Aemp.port(Anything, { capacity }))).rejects.toThrow(/capacity must be a whole number/);
  }
  expect(() => Aemp.spawnable(Anything)).toThrow(/body of spawnable must be a function/);
});
