import { spawnSync } from "node:child_process";
import { readFileSync } from "node:fs";
import { expect, test } from "vitest";

const FIXTURE = "test/actors/types.fixture.ts";
const FLAGS = "--ignoreConfig --noEmit --strict --skipLibCheck --module nodenext --target es2023 --types node";

test("the compiler refuses the marked lines, readably, and no others", () => {
  const wanted = readFileSync(FIXTURE, "utf8")
    .split("\n")
    .flatMap((line, index) => {
      const phrase = /^\s*\/\/ error: (.*)/.exec(line)?.[1];
      return phrase === undefined ? [] : [[index + 2, expect.stringContaining(phrase)]];
    });
  const { stdout } = spawnSync("node_modules/.bin/tsc", [...FLAGS.split(" "), FIXTURE], { encoding: "utf8" });
  const errors = stdout.split(/^(?=\S)/m).map((text) => [Number(/\((\d+),/.exec(text)?.[1]), text]);
  expect(errors).toEqual(wanted);
});
