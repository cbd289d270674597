import { spawnSync } from "node:child_process";
import { fileURLToPath } from "node:url";
import { expect, test } from "vitest";

const main = fileURLToPath(new URL("../../dist/bench/main.js", import.meta.url));
const bench = (...args) => spawnSync(process.execPath, [main, ...args], { encoding: "utf8" });

test.each([
  [["nope"], /no suite "nope".*core/],
  [["core", "--only", "nope"], /no work "nope".*round-trip/],
  [["--rounds", "0"], /--rounds takes a whole number/],
  [["--quick", "--write"], /leave out --only, --quick and --profile/],
  [["--fast"], /--fast/],
])("%j is refused", (args, message) => {
  const { status, stderr } = bench(...args);
  expect(stderr).toMatch(message);
  expect(status).toBe(1);
});
