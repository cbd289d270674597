import { mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { onTestFinished } from "vitest";

/** The path of a configuration file in a folder that lasts for this test. */
export function scratchConfig(contents?) {
  const folder = mkdtempSync(join(tmpdir(), "aemp-config-"));
  onTestFinished(() => rmSync(folder, { recursive: true, force: true }));
  const path = join(folder, "config.json");
  if (contents !== undefined) {
    writeFileSync(
      path,
      typeof contents === "string" || Buffer.isBuffer(contents) ? contents : JSON.stringify(contents),
    );
  }
  return path;
}
