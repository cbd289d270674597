import { execFile } from "node:child_process";
import { promisify } from "node:util";
import { expect, test } from "vitest";

test("the example routes its orders, logs nothing, and exits by itself", async () => {
  const { stdout, stderr } = await promisify(execFile)(process.execPath, ["dist/examples/bus/main.js"]);
  expect(stderr).toBe("");
  expect(stdout).toBe(`billing got order 1 from shop
billing got order 2 from shop
audit: web/shop ordered 1
audit: web/shop ordered 2
audit: office/billing billed 1
audit: office/billing billed 2
`);
});
