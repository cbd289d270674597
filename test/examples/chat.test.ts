import { spawn } from "node:child_process";
import { once } from "node:events";
import { createInterface } from "node:readline";
import { fileURLToPath } from "node:url";
import { expect, onTestFinished, test } from "vitest";
import { inbox } from "../support/nodes.js";

function run(script, ...args) {
  const path = fileURLToPath(new URL(`../../dist/examples/chat/${script}.js`, import.meta.url));
  const child = spawn(process.execPath, [path, ...args], { stdio: ["pipe", "pipe", "ignore"] });
  onTestFinished(() => void child.kill("SIGKILL"));
  const lines = inbox();
  createInterface(child.stdout).on("line", lines.add);
  /** Waits for a line that starts so, and gives the rest of it. */
  const printed = async (start) => (await lines.find(([line]) => line.startsWith(start)))[0].slice(start.length);
  return { child, printed, type: (text) => child.stdin.write(`${text}\n`) };
}

test("clients chat across servers, and fail over when theirs is killed", async () => {
  const first = run("server", "127.0.0.1:0");
  const seed = await first.printed("Serving on ");
  const ann = run("client", "ann", seed);
  expect(await ann.printed("* joined ")).toBe(seed);
  const other = await run("server", "127.0.0.1:0", seed).printed("Serving on ");
  const bob = run("client", "bob", other);
  bob.type("hello\x1b[2J");
  expect(await ann.printed("bob: ")).toBe("hello [2J");

  first.child.kill("SIGKILL");
  await Promise.all([ann, bob].map((client) => client.printed(`* joined ${other}`)));
  expect(await ann.printed("* lost ")).toBe(seed);
  ann.type("still here");
  expect(await bob.printed("ann: ")).toBe("still here");
  ann.child.stdin.end();
  expect(await once(ann.child, "exit")).toEqual([0, null]);
});
