// The queue: a supervisor over a pool of workers and the port that takes jobs.
import { CallError, type Port, port, rcv, reg, snd } from "aemp";
import { askWith, pool, supervise } from "aemp/actors";
import type { Worker } from "./worker.js";

const WORKERS = 4;
const MOST_ATTEMPTS = 5;

export type Queue = ["submit", input: number, reply: Port<["done", square: number, node: string] | ["failed", string]>];

/** Starts the service, which answers as `#jobs` on this node, and returns its supervisor. */
export function startQueue(hosts: string[]): string {
  let workers: Port<Worker>;
  const startWorkers = (): string => {
    // With one job to a worker, the others wait in the pool, where a lost host cannot touch them.
    workers = pool<Worker>({ name: "worker::start", size: WORKERS, nodes: hosts, maxPerWorker: 1 });
    return workers;
  };
  return supervise({
    name: "job queue",
    strategy: "rest_for_one",
    children: [
      { name: "workers", start: startWorkers },
      { name: "intake", start: () => startIntake(workers) },
    ],
  });
}

/** A plain port, since it has many jobs under way at once. */
function startIntake(workers: Port<Worker>): string {
  const intake = rcv(port<Queue>(), "submit", async (input, reply) => {
    for (let attempt = 1; attempt <= MOST_ATTEMPTS; attempt++) {
      try {
        const { square, node } = await askWith({ timeout: Infinity }, workers, "square", input);
        return snd(reply, "done", square, node);
      } catch (error) {
        if (!(error instanceof CallError)) throw error;
        // The worker may have done the job before it was lost, so a job must be safe to run twice.
        console.log(`job ${input} goes back`);
      }
    }
    return snd(reply, "failed", `job ${input} failed on ${MOST_ATTEMPTS} workers`);
  });
  reg(intake, "jobs");
  return intake;
}
