// A job queue over three nodes, each a process. One of the two worker nodes is killed mid-job, and no job is lost.
import { fork } from "node:child_process";
import { once } from "node:events";
import { cal, initialiseNode, NODE, type Port, shutdown } from "aemp";
import { started, stopSupervisor } from "aemp/actors";
import { useThrowawayCluster } from "../throwaway-cluster.js";
import { type Queue, startQueue } from "./queue.js";

const JOBS = 40;
const KILL_AFTER = 10;

useThrowawayCluster();
await initialiseNode("127.0.0.1:0");

const host = new URL("host.js", import.meta.url);
const [victim, survivor] = [fork(host), fork(host)];
const hosts: string[] = await Promise.all([victim, survivor].map(async (child) => (await once(child, "message"))[0]));

const supervisor = startQueue(hosts);
await started(supervisor);
const queue: Port<Queue> = `${NODE()}#jobs`;

let finished = 0;
async function submit(input: number): Promise<{ square: number; node: string }> {
  const reply = await cal(queue, "submit", input);
  if (reply[0] === "failed") throw new Error(reply[1]);
  const [, square, node] = reply;
  // The node that has just answered has been given its next job.
  if (++finished >= KILL_AFTER && node === hosts[0] && !victim.killed) {
    console.log("killing a worker node");
    victim.kill("SIGKILL");
  }
  return { square, node };
}

const results = await Promise.all(Array.from({ length: JOBS }, (_, index) => submit(index + 1)));
const nodes = new Set(results.map(({ node }) => node));
const sum = results.reduce((total, { square }) => total + square, 0);
console.log(`${results.length} jobs done on ${nodes.size} nodes; the squares add up to ${sum}`);

await stopSupervisor(supervisor);
await shutdown();
survivor.disconnect();
