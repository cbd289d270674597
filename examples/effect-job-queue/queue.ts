// The queue: one port that takes jobs, and supervised workers on every host.
import { nodeOf, type Port } from "aemp";
import * as Aemp from "aemp/effect";
import { Console, Effect, FiberMap, Queue, Schedule, Stream } from "effect";
import { HOSTS, QueueMessage, type Worker } from "./protocol.js";

const WORKERS_PER_HOST = 2;
const restarts = Schedule.jittered(Schedule.min([Schedule.exponential("100 millis"), Schedule.spaced("5 seconds")]));

interface Job {
  readonly input: number;
  readonly reply: Port<[square: number, node: string]>;
}

/** Gives the worker one job. Whatever keeps the result from coming, an interruption too, puts the job back. */
function runNextJob(jobs: Queue.Queue<Job>, worker: Port<Worker>) {
  const run = (job: Job) =>
    Effect.flatMap(Aemp.cal(worker, "square", job.input), ([square]) => Aemp.snd(job.reply, square, nodeOf(worker)));
  const putBack = (job: Job) => Effect.andThen(Queue.offer(jobs, job), Console.log(`job ${job.input} goes back`));
  return Effect.uninterruptibleMask((restore) =>
    Effect.flatMap(restore(Queue.take(jobs)), (job) => Effect.onError(restore(run(job)), () => putBack(job))),
  );
}

/** Keeps one worker alive on the host. Each attempt has its own scope, which kills a worker that stopped answering. */
const superviseWorker = Effect.fnUntraced(
  function* (jobs: Queue.Queue<Job>, host: string) {
    const worker = yield* Aemp.spawn<Worker>(host, "::worker");
    yield* Effect.raceFirst(Effect.forever(runNextJob(jobs, worker.id)), worker.ended);
  },
  Effect.scoped,
  Effect.retry(restarts),
  Effect.repeat(restarts),
);

const superviseHosts = Effect.fnUntraced(function* (jobs: Queue.Queue<Job>) {
  const supervisors = yield* FiberMap.make<string>();
  const superviseHost = (host: string) =>
    Effect.replicateEffect(superviseWorker(jobs, host), WORKERS_PER_HOST, { concurrency: "unbounded" });
  yield* Stream.runForEach(
    Aemp.grpMon(HOSTS),
    Effect.fnUntraced(function* ({ added, removed }) {
      for (const host of removed) yield* FiberMap.remove(supervisors, host);
      for (const host of added) yield* FiberMap.run(supervisors, host, superviseHost(host));
    }),
  );
});

/** Starts the queue, and gives its port. */
export const startQueue = Aemp.forkPort(
  QueueMessage,
  Effect.fnUntraced(function* (self) {
    // Putting a job back must never wait. A real service would refuse new jobs above some length.
    const jobs = yield* Queue.unbounded<Job>();
    const accept = Stream.runForEach(self.messages, ([, input, reply]) => Queue.offer(jobs, { input, reply }));
    yield* Effect.all([accept, superviseHosts(jobs)], { concurrency: "unbounded" });
  }),
);
