// Runs before every test file: neither it nor its child processes may see the user's own configuration.
import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { afterAll } from "vitest";

const folder = mkdtempSync(join(tmpdir(), "aemp-test-"));
for (const name of Object.keys(process.env)) {
  if (name.startsWith("AEMP_")) delete process.env[name];
}
process.env.AEMP_CONFIG = join(folder, "config.json");
afterAll(() => rmSync(folder, { recursive: true, force: true }));
