import { spawnSync } from "node:child_process";
import { expect, test } from "vitest";

test("params are typed per topic, by object and by name", () => {
  const flags = "--ignoreConfig --noEmit --strict --skipLibCheck --module nodenext --target es2023 --types node";
  const { stdout, status } = spawnSync("node_modules/.bin/tsc", [...flags.split(" "), "test/board/types.fixture.ts"]);
  expect([String(stdout), status]).toEqual(["", 0]);
});
