import { execFile } from "node:child_process";
import { promisify } from "node:util";
import { expect, test } from "vitest";

// The hosts share the example's output, so this also waits for them to exit.
test("the job queue loses no job when a worker's node is killed, and all three processes end", async () => {
  const { stdout } = await promisify(execFile)(process.execPath, ["dist/examples/effect-job-queue/main.js"]);
  expect(stdout).toMatch(
    /^killing a worker node after 10 jobs\n(job \d+ goes back\n)+40 jobs done on 2 nodes; the squares add up to 22140\n$/,
  );
});
