import { expect } from "vitest";
import { inbox } from "../../support/nodes.js";

/** The starts and ends of a singleton's instances on nodes of this process, in the order in which they happen. */
export function singletonHistory() {
  const events = inbox();
  return {
    events,
    startOn:
      (node) =>
      ({ fencingToken }) => {
        const instance = node.port();
        events.add("start", node, fencingToken);
        node.mon(instance, (...reason) => events.add("end", node, ...reason));
        return instance;
      },
    expectNeverTwo() {
      expect(events.all.map(([what]) => what)).toEqual(events.all.map((_, index) => (index % 2 ? "end" : "start")));
      const tokens = events.all.filter(([what]) => what === "start").map(([, , token]) => token);
      expect(tokens).toEqual([...new Set(tokens)].sort((one, other) => one - other));
    },
  };
}
