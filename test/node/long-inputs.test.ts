// At these sizes, a parser that is worse than linear runs out of heap, or out of time by a wide margin.
import { execFile } from "node:child_process";
import { fileURLToPath } from "node:url";
import { promisify } from "node:util";
import { expect, test } from "vitest";

const script = fileURLToPath(new URL("long-inputs.js", import.meta.url));

test.each([
  ["greeting", 6, /AEMP|greeting/],
  ["noderef", 16, /^malformed noderef /],
  ["configuration", 24, /^file:/],
  ["json", 7, /^bad json packet: /],
  ["msgpack", 8, /^bad msgpack packet: /],
])("long input gives the %s parser a value or a short, clear error", async (parser, count, error) => {
  const args = ["--max-old-space-size=256", script, parser];
  const { stdout } = await promisify(execFile)(process.execPath, args, { timeout: 50_000 });
  const outcomes = stdout.trimEnd().split("\n");
  expect(outcomes).toHaveLength(count);
  expect(outcomes.filter((line) => line !== "a value" && !(error.test(line) && line.length < 500))).toEqual([]);
});
