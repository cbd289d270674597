import { setTimeout as sleep } from "node:timers/promises";
import type { Collection } from "../cluster/node-process.js";
import { type Child, type Contender, type Suite, startChild, type Work } from "../harness/index.js";
import { Scope } from "../harness/scope.js";

const NODES = 50;
const QUICK_NODES = 4;
const ENTRIES = 100_000;
/** Ten heartbeats, and long enough for every node to have compared its members with another's. */
const IDLE_SECONDS = 30;
const PAIRS_A_SECOND = 8000;

interface Listening {
  noderef: string;
  at: number;
}

function startProcess(scope: Scope, profileAs?: string): Promise<Child> {
  return startChild(scope, new URL("../cluster/node-process.js", import.meta.url), { profileAs });
}

const askAll = <Result = number>(nodes: Child[], command: string, ...args: unknown[]): Promise<Result[]> =>
  Promise.all(nodes.map((node) => node.ask<Result>(command, ...args)));

const total = async (nodes: Child[], command: string): Promise<number> =>
  (await askAll(nodes, command)).reduce((sum, figure) => sum + figure);

const shrunk = (scope: Scope, entries: number): number => (scope.quick ? entries / 100 : entries);

/** For a round whose processes must be new, and gone before the next. */
async function inOwnScope(outer: Scope, round: (scope: Scope) => Promise<number>): Promise<number> {
  const scope = new Scope(outer);
  scope.env.AEMP_CONFIG = outer.env.AEMP_CONFIG;
  outer.defer(() => scope.close());
  return round(scope).finally(() => scope.close());
}

/** The processes are loaded first, so that all the nodes but the seed start at one moment and none has a head start. */
async function form(scope: Scope): Promise<{ nodes: Child[]; seconds: number }> {
  const length = scope.quick ? QUICK_NODES : NODES;
  const nodes = await Promise.all(
    Array.from({ length }, (_, at) => startProcess(scope, at === 1 ? "node" : undefined)),
  );
  const [seed, ...others] = nodes as [Child, ...Child[]];
  const { noderef } = await seed.ask<Listening>("listen", []);
  const listening = await askAll<Listening>(others, "listen", [noderef]);
  const agreed = await askAll(nodes, "agree", length);
  return { nodes, seconds: Math.max(...agreed) - Math.max(...listening.map(({ at }) => at)) };
}

const forming: Contender = {
  name: "aemp",
  start: async (outer) => () => inOwnScope(outer, async (scope) => (await form(scope)).seconds),
};

const spreading: Contender = {
  name: "aemp",
  async start(scope) {
    const { nodes } = await form(scope);
    let registered = 0;
    return async () => {
      await askAll(nodes, "expect", ++registered);
      const seen = askAll(nodes, "seen");
      const start = await (nodes[registered % nodes.length] as Child).ask("register");
      return (Math.max(...(await seen)) - start) * 1000;
    };
  },
};

const idling: Contender = {
  name: "aemp",
  async start(scope) {
    const { nodes } = await form(scope);
    const seconds = scope.quick ? IDLE_SECONDS / 10 : IDLE_SECONDS;
    const written = (): Promise<number> => total(nodes, "bytesWritten");
    return async () => {
      const before = await written();
      await sleep(seconds * 1000);
      return ((await written()) - before) / nodes.length / seconds;
    };
  },
};

const syncing: Contender = {
  name: "aemp",
  async start(outer) {
    const owner = await startProcess(outer, "owner");
    const { noderef } = await owner.ask<Listening>("listen", []);
    const entries = shrunk(outer, ENTRIES);
    await owner.ask("fillSessions", entries);
    return () =>
      inOwnScope(outer, async (scope) => (await startProcess(scope, "new")).ask("syncFrom", noderef, entries));
  },
};

const nameOfSize = (size: number): string => `among ${size.toLocaleString("en")}`;

function changing(collection: Collection, fullSize: number, sameKey: boolean): Contender {
  return {
    name: nameOfSize(fullSize),
    async start(scope) {
      const size = shrunk(scope, fullSize);
      const [writer, reader] = await Promise.all([startProcess(scope, "writer"), startProcess(scope, "reader")]);
      const { noderef } = await writer.ask<Listening>("listen", []);
      await writer.ask("fill", collection, size);
      await reader.ask("listen", [noderef]);
      const watcher = await reader.ask<string>("watch", collection, size);
      // Processor time, since the time between two processes mostly says which cores they are on.
      const used = (): Promise<number> => total([writer, reader], "cpuMicroseconds");
      return async (seconds) => {
        const pairs = Math.ceil(seconds * PAIRS_A_SECOND);
        const before = await used();
        await writer.ask("change", collection, watcher, pairs, sameKey);
        return ((await used()) - before) / (pairs * 2);
      };
    },
  };
}

function changes(name: string, title: string, collection: Collection, sameKey: boolean): Work {
  const smaller = [ENTRIES / 10, ENTRIES / 1000];
  return {
    name,
    title: `${title}, each change seen by a watcher on another node before the next`,
    unit: "µs of CPU",
    higherIsBetter: false,
    contenders: [ENTRIES, ...smaller].map((size) => changing(collection, size, sameKey)),
    targets: smaller.map((size) => ({ versus: nameOfSize(size), floor: 0.7 })),
  };
}

const cost = { higherIsBetter: false, warmUp: false };

export default {
  title: "Clusters and the registry",
  works: [
    {
      name: "form",
      title: `${NODES} nodes, from the last one listening until all are linked and agree`,
      unit: "s",
      ...cost,
      maxRounds: 7,
      contenders: [forming],
      targets: [{ floor: 5 }],
    },
    {
      name: "spread",
      title: `A registration, until all ${NODES} nodes have seen it`,
      unit: "ms",
      ...cost,
      contenders: [spreading],
      targets: [{ floor: 100 }],
    },
    {
      name: "sync",
      title: `A new node, from its start until it has ${ENTRIES.toLocaleString("en")} entries`,
      unit: "s",
      ...cost,
      contenders: [syncing],
      targets: [{ floor: 2 }],
    },
    changes("family", "Entries that come and go in a family", "family", false),
    changes("family-one-key", "One entry that keeps coming and going", "family", true),
    changes("group", "Members that come and go in a group", "group", false),
    changes("group-one-member", "One member that keeps coming and going", "group", true),
    {
      name: "idle-traffic",
      title: `What each of ${NODES} idle nodes sends`,
      unit: "bytes/s",
      ...cost,
      maxRounds: 1,
      contenders: [idling],
    },
  ],
} satisfies Suite;
