import { expose } from "aemp";
import * as Aemp from "aemp/effect";
import { Context, Data, Effect, Logger, Schema, Stream } from "effect";
import { expect, test } from "vitest";
import { death, inbox, roundTrip, startNode, startPrivateNode } from "../support/nodes.js";
import { Anything, runOn, take, wait } from "./support.js";

class OutOfStock extends Data.TaggedError("OutOfStock") {}

const Double = Schema.Tuple([Schema.Literal("double"), Schema.Number, Aemp.PortId()]);
const note = (seen, ...what) => Effect.sync(() => seen.add(...what));

test("a plain node calls a fibre, which has the services of its parent", async () => {
  const [here, there] = await Promise.all([startNode(), startNode()]);
  const Factor = Context.Service("Factor");
  await runOn(here, function* () {
    const id = yield* Aemp.forkPort(Double, (self) =>
      Stream.runForEach(self.messages, ([, value, reply]) => Factor.use((factor) => Aemp.snd(reply, value * factor))),
    ).pipe(Effect.provideService(Factor, 2));
    expect(yield* wait(there.cal(id, "double", 21))).toEqual([42]);
  });
});

test("a remote kil comes after earlier messages, interrupts the fibre and runs its finalizers", async () => {
  const [here, there] = await Promise.all([startNode(), startNode()]);
  const seen = inbox();
  await runOn(here, function* () {
    const id = yield* Aemp.forkPort(
      Anything,
      Effect.fnUntraced(function* (self) {
        yield* Effect.addFinalizer(() => Effect.delay(note(seen, "released"), 1));
        yield* Stream.runForEach(self.messages, (message) => note(seen, ...message)).pipe(
          Effect.onInterrupt(() => note(seen, "interrupted")),
        );
      }),
      { capacity: 1 },
    );
    const died = death(there, id);
    for (const count of [1, 2, 3]) there.snd(id, count);
    there.kil(id, "enough");
    expect(yield* wait(died)).toEqual(["enough"]);
    expect((yield* wait(seen.take(5))).flat()).toEqual([1, 2, 3, "interrupted", "released"]);
  });
});

const cyclic = { name: "loop" };
cyclic.self = cyclic;
const details = (more) => expect.objectContaining(more);

test.each([
  ["success", Effect.succeed("ignored"), []],
  ["interruption", Effect.interrupt, ["interrupted"]],
  ["plain failure", Effect.fail("no luck"), ["die", "no luck", { failure: "no luck" }]],
  [
    "tagged failure",
    Effect.fail(new OutOfStock({ item: { sku: 7 }, retry() {}, cyclic, since: new Date() })),
    ["die", "OutOfStock", details({ name: "OutOfStock", failure: { _tag: "OutOfStock", item: { sku: 7 } } })],
  ],
  [
    "defect",
    Effect.sync(() => JSON.parse("{")),
    ["die", expect.stringContaining("JSON"), { name: "SyntaxError", stack: expect.any(String) }],
  ],
])("the fibre's %s is the reason that another node sees, after the finalizers", async (_, ending, reason) => {
  const [here, there] = await Promise.all([startNode(), startNode({ framing: ["json"] })]);
  const seen = inbox();
  await runOn(here, function* () {
    const release = Effect.addFinalizer(() => Effect.delay(note(seen, "released"), 20));
    const id = yield* Aemp.forkPort(Anything, (self) => Effect.all([release, take(self, 1), ending]));
    const died = death(there, id);
    there.snd(id);
    expect(yield* wait(died)).toEqual(reason);
    expect(seen.all).toEqual([["released"]]);
  });
});

test("a bad message kills the port, and is logged if nothing monitors it", async () => {
  const node = await startPrivateNode();
  await runOn(node, function* () {
    const id = yield* Aemp.forkPort(Double, (self) => Stream.runDrain(self.messages));
    yield* Aemp.snd(id, "double", "two", id);
    expect(yield* wait(node.log.logged(/nothing monitors it/))).toMatch(/Expected number/);
  });
});

test("closing the enclosing scope interrupts the fibre and waits for it", async () => {
  const node = await startPrivateNode();
  const seen = inbox();
  let died;
  await runOn(node, function* () {
    const body = () => Effect.ensuring(Effect.never, Effect.delay(note(seen, "released"), 1));
    died = death(node, yield* Aemp.forkPort(Anything, body));
  });
  expect(seen.all).toEqual([["released"]]);
  expect(await died).toEqual(["interrupted"]);
});

test("overflow interrupts a fibre that is not reading", async () => {
  const node = await startPrivateNode();
  const seen = inbox();
  await runOn(node, function* () {
    const body = () => Effect.onInterrupt(Effect.never, () => note(seen, "interrupted"));
    const id = yield* Aemp.forkPort(Anything, body, { capacity: 1 });
    node.snd(id);
    node.snd(id);
    yield* wait(Promise.all([seen.next(), node.log.logged(/more than 1 messages were waiting/)]));
  });
  expect(seen.all).toEqual([["interrupted"]]);
});

test("a finalizer that fails after a kill is logged", async () => {
  const node = await startPrivateNode();
  const lines = inbox();
  await runOn(node, function* () {
    const id = yield* Aemp.forkPort(Anything, () => Effect.ensuring(Effect.never, Effect.die("stuck"))).pipe(
      Effect.provide(Logger.layer([Logger.map(Logger.formatSimple, lines.add)])),
    );
    yield* Aemp.kil(id);
    expect((yield* wait(lines.next()))[0]).toMatch(/failed after that port was killed.*stuck/s);
  });
});

test("spawned fibres act on their own nodes, across pauses, and are interrupted when the spawner goes", async () => {
  const [here, ...hosts] = await Promise.all([startNode(), startNode(), startNode()]);
  const seen = inbox();
  const where = Effect.fnUntraced(function* (self, greeting) {
    const node = yield* Aemp.AempNode;
    yield* Effect.addFinalizer(() => note(seen, node.NODE()));
    yield* Effect.sleep(1);
    yield* Stream.runForEach(self.messages, ([reply]) => Aemp.snd(reply, greeting, node.NODE(), self.id));
  });
  expose({ where: Aemp.spawnable(Anything, where) });
  const ids = hosts.map((host) => here.spawn(host.NODE(), "::where", "hello"));
  for (const id of ids) here.mon(id, () => {});
  expect(await Promise.all(ids.map((id) => here.cal(id)))).toEqual(ids.map((id) => ["hello", here.nodeOf(id), id]));
  await roundTrip(here);
  await here.shutdown();
  expect((await seen.take(2)).flat().sort()).toEqual(hosts.map((host) => host.NODE()).sort());
});
