import { setTimeout as sleep } from "node:timers/promises";
import { startChild, startNats, timed } from "../harness/index.js";
import { Scope } from "../harness/scope.js";
import type { Reading } from "./crowd-process.js";

const PROCESSES = 4;
/** Two heartbeats at the default monitorTimeout. */
const IDLE_SECONDS = 6;

export type Mode = "NATS" | "mesh";

/** What one node of an idle cluster costs, but for `joinSeconds`, which is for all of them. */
export interface Census {
  connections: number;
  residentKibibytes: number;
  heapKibibytes: number;
  bytesPerSecond: number;
  cpuMicrosecondsPerSecond: number;
  joinSeconds: number;
}

export function startJetStream(scope: Scope): Promise<string> {
  return startNats(scope, ["--jetstream", "--store_dir", scope.folder]);
}

/** Runs a cluster and takes it down again, so that no two of them share the machine. */
export async function takeCensus(mode: Mode, size: number, { quick, versions }: Scope): Promise<Census> {
  const scope = new Scope({ quick });
  try {
    return await count(scope, mode, quick ? Math.ceil(size / 10) : size);
  } finally {
    Object.assign(versions, scope.versions);
    await scope.close();
  }
}

async function count(scope: Scope, mode: Mode, size: number): Promise<Census> {
  const nats = mode === "NATS" ? [await startJetStream(scope)] : [];
  const script = new URL("./crowd-process.js", import.meta.url);
  // A young generation that grows under the rush of joining would be counted as the nodes' memory.
  const nodeFlags = ["--expose-gc", "--max-semi-space-size=2"];
  const crowds = await Promise.all(Array.from({ length: PROCESSES }, () => startChild(scope, script, { nodeFlags })));
  const askAll = <Result>(command: string, argsOf = (_index: number): unknown[] => []): Promise<Result[]> =>
    Promise.all(crowds.map((crowd, index) => crowd.ask<Result>(command, ...argsOf(index))));

  await askAll("warmUp", (index) => [{ nats, natsOptions: { bucket: `warm-up-${index}` } }]);
  const collect = (): Promise<unknown> => askAll("collect", () => [scope.quick ? 0 : IDLE_SECONDS / 2]);
  await collect();
  const empty = await askAll<Reading>("read");
  const joinSeconds = await timed(async () => {
    const seeds = await crowds[0]?.ask<string>("join", 1, { nats });
    const options = mode === "NATS" ? { nats } : { seeds };
    await askAll("join", (index) => [Math.floor((size - 1 + index) / PROCESSES), options]);
    await askAll("settle", () => [size]);
  });
  await collect();
  const before = await askAll<Reading>("read");
  await sleep((scope.quick ? 0.1 : IDLE_SECONDS) * 1000);
  const after = await askAll<Reading>("read");
  await askAll("settle", () => [size]);

  const growth = (from: Reading[], key: keyof Reading, to = after): number =>
    to.reduce((sum, reading, index) => sum + reading[key] - (from[index] as Reading)[key], 0);
  const nodeSeconds = (growth(before, "seconds") / PROCESSES) * size;
  return {
    connections: growth(empty, "connections") / size,
    residentKibibytes: growth(empty, "residentBytes", before) / size / 1024,
    heapKibibytes: growth(empty, "heapBytes", before) / size / 1024,
    bytesPerSecond: growth(before, "trafficBytes") / nodeSeconds,
    cpuMicrosecondsPerSecond: (growth(before, "cpuSeconds") * 1e6) / nodeSeconds,
    joinSeconds,
  };
}
