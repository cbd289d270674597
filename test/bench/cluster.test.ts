import { expect, test } from "vitest";
import { measure } from "../../dist/bench/harness/measure.js";
import cluster from "../../dist/bench/suites/cluster.js";

// Between them, these use all that the other works do but a long wait.
const works = cluster.works.filter(({ name }) => ["spread", "sync", "group"].includes(name));

test.each(works)("$name runs, with every count in place", async (work) => {
  const brief = { ...work, contenders: work.contenders.slice(0, 1), warmUp: false };
  const [{ failed, figures }] = (await measure(brief, { rounds: 1, roundSeconds: 0.02, quick: true })).outcomes;
  expect(failed).toBeUndefined();
  expect(figures[0]).toBeGreaterThan(0);
});
