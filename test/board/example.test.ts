import { execFileSync } from "node:child_process";
import { expect, test } from "vitest";

test("the example filters, masks and writes its log", () => {
  expect(execFileSync(process.execPath, ["dist/examples/board/main.js"], { encoding: "utf8" }).split("\n")).toEqual([
    "(the log is opened when it is first needed)",
    "info: paid with card ****1111",
    "the debug entry was filtered out",
    "debug: cache hit",
    "",
  ]);
});
