import { spawn } from "node:child_process";
import { once } from "node:events";
import { fileURLToPath } from "node:url";
import { expect, onTestFinished } from "vitest";
import { SECRET } from "./nodes.ts";

const script = fileURLToPath(new URL("node-process.js", import.meta.url));

/** Polls another process, which has no way to send this one an event. */
export const eventually = (read) => expect.poll(read, { timeout: 45_000, interval: 50 });

/** Starts node-process.js. `ask` runs one of its commands, or a function of the API. `launcher` goes before `node`. */
export async function startDrivenNode(options, { launcher = [], nodeFlags = [] } = {}) {
  const argument = JSON.stringify({ secret: SECRET, ...options });
  const [command, ...args] = [...launcher, process.execPath, ...nodeFlags, script, argument];
  const child = spawn(command, args, { stdio: ["ignore", "inherit", "inherit", "ipc"] });
  const exited = once(child, "exit");
  const kill = async () => {
    child.kill("SIGKILL");
    await exited;
  };
  onTestFinished(kill);
  const waiting = [];
  const answer = () =>
    new Promise((resolve, reject) => {
      waiting.push((error, result) => (error ? reject(new Error(error)) : resolve(result)));
      exited.then(([code, signal]) => reject(new Error(`the node's process ended: ${signal ?? code}`)));
    });
  child.on("message", ([id, error, result]) => waiting[id](error, result));
  const noderef = await answer();
  const ask = (name, ...rest) => {
    child.send([waiting.length, name, rest]);
    return answer();
  };
  return { noderef, ask, kill, signal: (name) => child.kill(name), state: () => ask("state") };
}

/** Waits until all that `from` has streamed to `to` since its monitor last fired has arrived. */
export async function expectFlowing(from, to) {
  let check;
  await eventually(async () => {
    check = await from.ask("checkStream", to.noderef).catch(() => ({}));
    return check.unbroken && check.sent > 0;
  }).toBe(true);
  expect(check.arrived).toBe(check.sent);
  expect((await to.state()).faults).toEqual([]);
}

export const lossesOf = async (from, to) => (await from.ask("streamState", to.noderef)).losses;
