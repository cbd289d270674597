import { execFileSync } from "node:child_process";
import { chmodSync, existsSync, readFileSync, statSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, onTestFinished, test } from "vitest";
import { eventually, fromLines, messagePass, numbered, PLAIN, scratchFolder, start, toLines, use } from "./support.js";

/** Starts the command, and resolves once it has read the events: it reports the bad line that follows them. */
async function holding(events, args) {
  const running = start([...PLAIN, ...args]);
  running.child.stdin.write(`${toLines(events)}{\n{"half`);
  await eventually(() => expect(running.stderr).toContain("Decoding"));
  return running;
}

test("SIGTERM drains, and reports a line that was cut short", async () => {
  const { child, ended } = await holding(numbered(3), use("filter", "Delay", { delay_for: 0.3 }));
  child.kill("SIGTERM");
  const { code, stdout, stderr } = await ended;
  expect([code, fromLines(stdout)]).toEqual([0, numbered(3)]);
  expect(fromLines(stderr)[1]).toMatchObject({ line: 5, packed_data: '{"half' });
});

test("a second signal hands what is left to the error output", async () => {
  const running = await holding(numbered(1), use("filter", "Delay", { delay_for: 1000 }));
  running.child.kill("SIGINT");
  await eventually(() => expect(running.stderr).toContain("middle of this line"));
  running.child.kill("SIGINT");
  const { code, stderr } = await running.ended;
  expect([code, stderr]).toEqual([1, expect.stringMatching(/"packed_data":"\{\\"n\\":0\}".*\n.*gave up draining/)]);
});

test("a stray exception in a user's module drains before it ends the process", async () => {
  const path = join(scratchFolder(), "stray.mjs");
  writeFileSync(path, 'export default (event) => { Promise.reject(new Error("stray")); return event; };');
  const args = [...PLAIN, "--filter", `+${path}`, ...use("filter", "Delay", { delay_for: 0.05 })];
  const result = await messagePass(args, toLines(numbered(3)));
  expect(result).toEqual({ code: 1, stdout: toLines(numbered(3)), stderr: expect.stringContaining("stray.mjs") });
});

test("a reader that leaves ends it quietly", async () => {
  const { child, ended } = start(PLAIN);
  child.stdout.once("data", () => child.stdout.destroy());
  child.stdin.write(toLines(numbered(300_000)));
  expect(await ended).toMatchObject({ code: 0, stderr: "" });
});

test.runIf(process.platform === "linux")("a daemon is running when the command returns, and cleans up", async () => {
  const cwd = scratchFolder();
  chmodSync(cwd, 0o777);
  writeFileSync(join(cwd, "in"), "hello\n");
  const isRoot = process.getuid() === 0;
  const args = [
    ...use("input", "FileTail", { filename: "in" }),
    ...use("output", "File", { filename: "out" }),
    ...["--daemonize", "--pid_file", "pid", "--io_priority", "IDLE", ...(isRoot ? ["--user", "nobody"] : [])],
  ];
  expect((await start(args, { cwd, stdio: "ignore" }).ended).code).toBe(0);
  const pid = Number(readFileSync(join(cwd, "pid"), "utf8"));
  onTestFinished(() => void (existsSync(join(cwd, "pid")) && process.kill(pid, "SIGKILL")));

  const session = readFileSync(`/proc/${pid}/stat`, "utf8").split(") ")[1].split(" ")[3];
  expect(Number(session)).toBe(pid);
  expect(String(execFileSync("ionice", ["-p", String(pid)]))).toBe("idle\n");
  expect(statSync(join(cwd, "out")).uid).toBe(isRoot ? 65534 : process.getuid());
  await eventually(() => expect(readFileSync(join(cwd, "out"), "utf8")).toContain("hello"));

  const second = await messagePass(args, "", { cwd });
  expect([second.code, second.stderr]).toEqual([1, expect.stringContaining(`process ${pid} is still running`)]);
  process.kill(pid, "SIGTERM");
  await eventually(() => expect(existsSync(join(cwd, "pid"))).toBe(false));
});
