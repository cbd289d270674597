import { existsSync } from "node:fs";
import { describe, expect, test } from "vitest";
import { findCommand, needPeer, percentile, rate, startChild } from "../../dist/bench/harness/index.js";
import { measure } from "../../dist/bench/harness/measure.js";
import { formatFigure, formatResult, rowsOf, verdictsOf } from "../../dist/bench/harness/summary.js";

const settings = { rounds: 3, roundSeconds: 0.01, quick: true };
const work = (contenders, more = {}) => ({
  name: "w",
  title: "W",
  unit: "u",
  higherIsBetter: true,
  contenders,
  ...more,
});
const giving = (name, ...figures) => ({ name, start: async () => async () => figures.shift() });
const steady = (name, figure) => ({ name, start: async () => async () => figure });

describe("measuring", () => {
  test("contenders warm up, then take turns in alternating order", async () => {
    const order = [];
    const noting = (name) => ({ name, start: async () => async () => order.push(name) });
    await measure(work([noting("a"), noting("b")]), settings);
    expect(order.join("")).toBe("ab" + "ab" + "ba" + "ab");
  });

  test("the median leaves out the warm-up", async () => {
    const result = await measure(work([giving("ours", 1000, 30, 10, 20), steady("peer", 5)]), settings);
    expect(rowsOf(result)).toEqual([
      { name: "ours", median: 20, lowest: 10, highest: 30 },
      { name: "peer", median: 5, lowest: 5, highest: 5, advantage: 4 },
    ]);
  });

  test("a paired ratio does not rest on the one round of middling speed", async () => {
    const ratio = async (paired) => {
      const contenders = [giving("ours", 9, 100, 900), giving("peer", 10, 100, 1000)];
      return rowsOf(await measure(work(contenders, { paired, warmUp: false }), settings))[1].advantage;
    };
    expect([await ratio(true), await ratio(false)]).toEqual([0.9, 1]);
  });

  test("a missing peer is skipped with how to install it, and its target is not judged", async () => {
    const contenders = [
      steady("ours", 1),
      { name: "package", start: async (scope) => needPeer(scope, "no-such-peer") },
      { name: "server", start: async () => findCommand("no-such-server", "apt-get install it") },
    ];
    const text = formatResult(await measure(work(contenders, { targets: [{ versus: "server", floor: 1 }] }), settings));
    expect(text).toContain("skipped: no-such-peer is not installed: npm ci --prefix bench/peers");
    expect(text).toContain("skipped: no-such-server is not installed: apt-get install it");
    expect(text).toContain("floor 1 x server: not measured");
  });

  test("a contender that fails loses its figures, and the others go on", async () => {
    const { outcomes } = await measure(work([giving("ours", 1, 2, Number.NaN), steady("peer", 5)]), settings);
    expect(outcomes).toEqual([
      { name: "ours", figures: [], failed: "a round gave NaN" },
      { name: "peer", figures: [5, 5, 5] },
    ]);
  });

  test("a gap in the sequence fails the contender, and its processes and folder go", async () => {
    const script = new URL("./receiver.js", import.meta.url);
    const started = [];
    const sending = (numbers) => ({
      name: String(numbers),
      async start(scope) {
        const child = await startChild(scope, script);
        started.push({ pid: child.pid, config: await child.ask("config") });
        return () => child.ask("receive", numbers);
      },
    });
    const once = { warmUp: false, maxRounds: 1 };
    const { outcomes } = await measure(work([sending([0, 1, 2]), sending([0, 2])], once), settings);
    expect(outcomes[0].figures).toEqual([3]);
    expect(outcomes[1].failed).toContain("expected sequence number 1, got 2");
    expect(started).toHaveLength(2);
    for (const { pid, config } of started) {
      expect(() => process.kill(pid, 0)).toThrow("ESRCH");
      expect(config).not.toBe(process.env.AEMP_CONFIG);
      expect(existsSync(config)).toBe(false);
    }
  });

  test("a rate is taken from a run that is long enough to drown a fixed cost", async () => {
    const round = rate(async (count) => 0.01 + count / 1e6);
    expect(await round(1)).toBeGreaterThan(0.98e6);
  });
});

test.each([
  [true, { versus: "peer", floor: 2, goal: 2.1 }, [true, false]],
  [false, { versus: "peer", floor: 0.5, goal: 0.6 }, [true, false]],
  [true, { floor: 10, goal: 11 }, [true, false]],
  [false, { floor: 10, goal: 9 }, [true, false]],
  [true, { of: "peer", floor: 5, goal: 6 }, [true, false]],
])("with higherIsBetter %s, 10 against 5 is judged by %j", async (higherIsBetter, target, expected) => {
  const contest = work([steady("ours", 10), steady("peer", 5)], { higherIsBetter, targets: [target] });
  expect(verdictsOf(await measure(contest, settings)).map(({ holds }) => holds)).toEqual(expected);
});

test("percentiles are by rank, in numeric order", () => {
  const values = Array.from({ length: 200 }, (_, index) => 200 - index);
  expect([50, 99, 100].map((percent) => percentile(values, percent))).toEqual([100, 198, 200]);
});

test("figures have three digits", () => {
  const figures = [0.12345, 54.32, 2704, 56_789, 999_700, 17_640_000];
  expect(figures.map(formatFigure)).toEqual(["0.123", "54.3", "2,700", "56.8 k", "1 M", "17.6 M"]);
});
