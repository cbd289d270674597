import { expect, test } from "vitest";
import { comparison } from "../../dist/bench/observer/compare.js";

test("the comparison finds a cost of 10% through a tenfold drift in speed", async () => {
  let [isOn, slowness] = [false, 1];
  const node = {
    async ask(_command, on) {
      isOn = on;
      return "data:,aemp_ports 1";
    },
  };
  const run = async (count) => {
    slowness *= 1.03;
    return (count * 1e-6 * slowness) / (isOn ? 0.9 : 1);
  };
  const { watched, unwatched } = await comparison([node], run)(0.2);
  // The scrape takes real time, which can only add to the cost.
  expect(watched / unwatched).toBeLessThan(0.91);
  expect(watched / unwatched).toBeGreaterThan(0.5);
});
