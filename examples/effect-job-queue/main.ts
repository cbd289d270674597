// A job queue over three nodes, each a process. One of the two worker nodes is killed mid-job, and no job is lost.
import { spawn } from "node:child_process";
import { fileURLToPath } from "node:url";
import * as Aemp from "aemp/effect";
import { Console, Effect, Stream } from "effect";
import { useThrowawayCluster } from "../throwaway-cluster.js";
import { HOSTS } from "./protocol.js";
import { startQueue } from "./queue.js";

const JOBS = 40;
const KILL_AFTER = 10;

useThrowawayCluster();

/** Starts a host's process, and waits until both hosts have joined. */
const startHost = Effect.gen(function* () {
  const args = [fileURLToPath(new URL("host.js", import.meta.url)), (yield* Aemp.AempNode).NODE()];
  const child = spawn(process.execPath, args, { stdio: "inherit" });
  yield* Aemp.grpMon(HOSTS).pipe(
    Stream.takeUntil(({ members }) => members.length === 2),
    Stream.runDrain,
    Effect.timeout("30 seconds"),
  );
  return child;
});

const program = Effect.gen(function* () {
  const queue = yield* startQueue;
  const [victim] = yield* Effect.all([startHost, startHost], { concurrency: "unbounded" });

  let finished = 0;
  const submit = Effect.fnUntraced(function* (input: number) {
    const [square, node] = yield* Aemp.cal(queue, "submit", input);
    if (++finished === KILL_AFTER) {
      yield* Console.log("killing a worker node");
      victim.kill("SIGKILL");
    }
    return { square, node };
  });
  const inputs = Array.from({ length: JOBS }, (_, index) => index + 1);
  const results = yield* Effect.forEach(inputs, submit, { concurrency: "unbounded" });

  const nodes = new Set(results.map(({ node }) => node));
  const sum = results.reduce((total, { square }) => total + square, 0);
  yield* Console.log(`${results.length} jobs done on ${nodes.size} nodes; the squares add up to ${sum}`);
});

await program.pipe(Effect.scoped, Effect.provide(Aemp.layer({ noderef: "127.0.0.1:0" })), Effect.runPromise);
