import { execFile } from "node:child_process";
import { promisify } from "node:util";
import { expect, test } from "vitest";

// The hosts share the example's output, so this also waits for them to exit.
test.each(["job-queue", "effect-job-queue"])("%s loses no job when a worker's node is killed", async (example) => {
  // A node that used the user's settings would refuse to start.
  const env = { ...process.env, AEMP_PROFILE: "missing" };
  const { stdout } = await promisify(execFile)(process.execPath, [`dist/examples/${example}/main.js`], { env });
  expect(stdout).toMatch(
    /^killing a worker node\n(job \d+ goes back\n)+40 jobs done on 2 nodes; the squares add up to 22140\n$/,
  );
});
