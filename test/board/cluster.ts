import { spawn } from "node:child_process";
import { once } from "node:events";
import { expect, onTestFinished } from "vitest";
import { SECRET, startNode } from "../support/nodes.js";
import { eventually } from "../support/waiting.js";

/** Nodes in this process, with the first as seed. */
export async function cluster(count, options = {}) {
  const seed = await startNode(options);
  const others = Array.from({ length: count - 1 }, () => startNode({ ...options, seeds: [seed.NODE()] }));
  return [seed, ...(await Promise.all(others))];
}

export function groupHas(nodes, group, count) {
  return eventually(() => expect(nodes.map((node) => node.grpGet(group).length)).toEqual(nodes.map(() => count)));
}

/** Resolves once each node has handled all that the others had sent it. */
export async function settle(nodes) {
  for (let round = 0; round < 3; round++) {
    await Promise.all(nodes.flatMap((from) => nodes.map((to) => from.cal(to.NODE(), "time"))));
  }
}

/** Runs member.js. `port` is that of its bus server. */
export async function memberProcess(seed) {
  const child = spawn(process.execPath, ["test/board/member.js", seed.NODE(), SECRET], {
    stdio: ["ignore", "pipe", "ignore"],
  });
  const kill = () => void child.kill("SIGKILL");
  onTestFinished(kill);
  return { kill, port: Number((await once(child.stdout, "data"))[0]) };
}
