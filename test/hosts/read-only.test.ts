import { spawnSync } from "node:child_process";
import { dirname } from "node:path";
import { expect, test } from "vitest";

test("a configuration folder that cannot be made on a read-only file system is blamed on that", () => {
  const script =
    'mount -t tmpfs -o ro none "$1" && AEMP_CONFIG="$1/a/b/config.json" "$2" dist/aemp-cli/aemp.js gensecret';
  const args = ["--mount", "sh", "-c", script, "sh", dirname(process.env.AEMP_CONFIG), process.execPath];
  const { status, stderr } = spawnSync("unshare", args, { encoding: "utf8" });
  expect(stderr).toMatch(/cannot write .*config\.json: read-only file system/);
  expect(status).toBe(1);
});
