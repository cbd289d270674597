import * as Aemp from "aemp/effect";
import { Effect, Stream } from "effect";
import { expect, test } from "vitest";
import { inbox, roundTrip, startNode } from "../support/nodes.js";
import { Anything, runOn, wait } from "./support.js";

test("the stream gives the present members, then joins, deaths and lost nodes", async () => {
  const here = await startNode();
  const there = await startNode({ seeds: [here.NODE()] });
  const [first, second] = [there.port(), there.port()];
  await runOn(here, function* () {
    const next = yield* Stream.toPull(Aemp.grpMon("team"));
    expect(yield* next).toEqual([{ members: [], added: [], removed: [] }]);
    there.grpReg("team", first);
    expect(yield* next).toEqual([{ members: [first], added: [first], removed: [] }]);
    there.grpReg("team", second);
    expect(yield* next).toMatchObject([{ added: [second], removed: [] }]);
    there.kil(first);
    expect(yield* next).toEqual([{ members: [second], added: [], removed: [first] }]);
    yield* wait(there.shutdown());
    expect(yield* next).toEqual([{ members: [], added: [], removed: [second] }]);
  });
});

test("a slow reader gets the net change", async () => {
  const node = await startNode();
  const [leaves, passes, joins] = [node.port(), node.port(), node.port()];
  node.grpReg("team", leaves);
  await runOn(node, function* () {
    const next = yield* Stream.toPull(Aemp.grpMon("team"));
    expect(yield* next).toEqual([{ members: [leaves], added: [leaves], removed: [] }]);
    const steps = [
      () => node.grpReg("team", passes),
      () => node.kil(leaves),
      () => node.grpReg("team", joins),
      () => node.kil(passes),
    ];
    for (const step of steps) {
      step();
      yield* wait(roundTrip(node));
    }
    yield* wait(roundTrip(node));
    expect(yield* next).toEqual([{ members: [joins], added: [joins], removed: [leaves] }]);
  });
});

test("a plain node sees a port in the group for as long as the scope of grpReg", async () => {
  const here = await startNode();
  const there = await startNode({ seeds: [here.NODE()] });
  const changes = inbox();
  there.grpMon("team", (_, added, removed) => changes.add([...added], [...removed]));
  await runOn(here, function* () {
    const { id } = yield* Aemp.port(Anything);
    const joined = wait(changes.find(([added]) => added.length > 0));
    expect(yield* Effect.scoped(Effect.andThen(Aemp.grpReg("team", id), joined))).toEqual([[id], []]);
    expect(yield* wait(changes.find(([, removed]) => removed.length > 0))).toEqual([[], [id]]);
  });
});
