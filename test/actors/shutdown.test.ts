import { port } from "aemp";
import { started, supervise } from "aemp/actors";
import { simulate } from "aemp/testing";
import { expect, test } from "vitest";

test("a node's shutdown is no child's failure, in whatever order it kills the ports", async () => {
  const events = [];
  for (let seed = 1; seed <= 40; seed++) {
    const sim = simulate({ seed });
    const node = await sim.node();
    for (let count = 0; count < seed; count++) node.port();
    const children = ["a", "b", "c"].map((name) => ({ name, start: () => port() }));
    await sim.settle(started(supervise({ node, children, onEvent: ({ type }) => events.push(type) }), { node }));
    await sim.settle(node.shutdown());
  }
  expect(events).toEqual(Array(120).fill("started"));
});
