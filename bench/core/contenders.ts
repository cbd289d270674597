import { randomBytes } from "node:crypto";
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import {
  type Child,
  type Contender,
  type ErlangNode,
  needPeer,
  type Round,
  type Scope,
  startChild,
  startErlang,
  startNats,
} from "../harness/index.js";

/** A contender that is two Node processes. `start` gives the sending one, already connected. */
export interface NodePair {
  name: string;
  start(scope: Scope): Promise<Child>;
}

/** One piece of work between two nodes, as Node's and Erlang's contenders are asked to do it. */
export interface Job {
  node(sender: Child): Round;
  erlang(sender: ErlangNode, receiver: string): Round;
  erlangFlags?: string[];
}

export const ERLANG_TLS = "Erlang, TLS";
export const BARE = "bare TLS socket";
export const ERLANG_MODULES = ["bench/erlang/core_bench.erl"];

export function processScript(contender: string): URL {
  return new URL(`./${contender}-process.js`, import.meta.url);
}

async function startPair(scope: Scope, contender: string, args: string[] = [], server?: string): Promise<Child> {
  const start = (role: string): Promise<Child> =>
    startChild(scope, processScript(contender), { args, profileAs: contender === "aemp" ? role : undefined });
  const [receiver, sender] = await Promise.all([start("receiver"), start("sender")]);
  await sender.ask("connect", await receiver.ask<string>("listen", server));
  // The receiver ends on a wrong sequence number, which the sender would only wait out.
  return { ...sender, ask: (command, ...rest) => receiver.whileAlive(sender.ask(command, ...rest)) };
}

export function aemp(framing: "default" | "json" = "default"): NodePair {
  return { name: "aemp", start: (scope) => startPair(scope, "aemp", [framing]) };
}

export function bare(framing: "msgpack" | "json" = "msgpack"): NodePair {
  return { name: BARE, start: (scope) => startPair(scope, "bare", [framing, randomBytes(32).toString("hex")]) };
}

export const moleculer: NodePair = {
  name: "Moleculer",
  async start(scope) {
    needPeer(scope, "moleculer");
    return startPair(scope, "moleculer");
  },
};

export const nats: NodePair = {
  name: "NATS",
  async start(scope) {
    needPeer(scope, "nats");
    // By default the server refuses 1 MiB and a little, and drops a subscriber that falls 64 MiB behind.
    const config = join(scope.folder, "nats.conf");
    writeFileSync(config, "max_payload: 2MB\nmax_pending: 1GB\n");
    return startPair(scope, "nats", [], await startNats(scope, ["--config", config]));
  },
};

/** Erlang's default socket buffer suits only small messages: over TLS it makes large ones several times slower. */
export function erlangBuffers(bytes: number, kinds = ["buffer"]): string[] {
  const options = `[${kinds.map((kind) => `{${kind},${bytes}}`).join()}]`;
  return ["-kernel", "inet_dist_listen_options", options, "inet_dist_connect_options", options];
}

function erlang(name: string, distribution: "plain" | "tls", job: Job): Contender {
  // Schedulers that spin while idle take a core from the other node.
  const flags = ["+sbwt", "none", ...(distribution === "tls" ? (job.erlangFlags ?? []) : [])];
  return {
    name,
    async start(scope) {
      const start = (): Promise<ErlangNode> => startErlang(scope, { modules: ERLANG_MODULES, distribution, flags });
      const [sender, receiver] = await Promise.all([start(), start()]);
      return job.erlang(sender, receiver.name);
    },
  };
}

/** Has each of the entrants, in their order, do the job. */
export function doing(job: Job, entrants: (NodePair | "erlang-tls" | "erlang-plain")[]): Contender[] {
  return entrants.map((entrant) => {
    if (entrant === "erlang-tls") return erlang(ERLANG_TLS, "tls", job);
    if (entrant === "erlang-plain") return erlang("Erlang, plain", "plain", job);
    return { name: entrant.name, start: async (scope) => job.node(await entrant.start(scope)) };
  });
}
