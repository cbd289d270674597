// A share of a large cluster's nodes, with default settings, and what they cost this process.
import { subscribe } from "node:diagnostics_channel";
import type { Socket } from "node:net";
import { setTimeout as sleep } from "node:timers/promises";
import { createNode, type Node, type NodeOptions } from "aemp";
import { serve } from "../harness/serve.js";

export interface Reading {
  connections: number;
  residentBytes: number;
  heapBytes: number;
  trafficBytes: number;
  cpuSeconds: number;
  seconds: number;
}

const COLLECTIONS = 4;
const sockets = new Set<Socket>();
for (const channel of ["net.client.socket", "net.server.socket"]) {
  subscribe(channel, (message) => {
    const { socket } = message as { socket: Socket };
    sockets.add(socket.once("close", () => sockets.delete(socket)));
  });
}

const nodes: Node[] = [];

/** One after another, as in a rolling start. Each node puts one port in a group. */
async function join(count: number, options: NodeOptions): Promise<string | undefined> {
  for (let joined = 0; joined < count; joined++) {
    const node = await createNode({ noderef: "127.0.0.1:0", ...options });
    nodes.push(node);
    node.grpReg("everyone", node.port());
    await node.synced();
  }
  return nodes[0]?.NODE();
}

/** Resolves once every node here knows of all the others, and of their ports. */
async function settle(total: number): Promise<void> {
  const isComplete = (node: Node): boolean =>
    node.upNodes().length === total - 1 && node.grpGet("everyone").length === total;
  while (!nodes.every(isComplete)) await sleep(100);
}

/** Loads and compiles the code, so that this is not counted as the nodes' memory. */
async function warmUp(options: NodeOptions): Promise<void> {
  const first = await join(1, options);
  await join(1, { ...options, seeds: options.nats?.length ? [] : first });
  await settle(2);
  await Promise.all(nodes.splice(0).map((node) => node.shutdown()));
}

function read(): Reading {
  const { rss, heapUsed, external } = process.memoryUsage();
  const { user, system } = process.cpuUsage();
  return {
    connections: sockets.size,
    residentBytes: rss,
    heapBytes: heapUsed + external,
    trafficBytes: [...sockets].reduce((sum, socket) => sum + socket.bytesRead + socket.bytesWritten, 0),
    cpuSeconds: (user + system) / 1e6,
    seconds: performance.now() / 1000,
  };
}

/** V8 gives pages back a while after a collection, and some only after several. */
async function collect(seconds: number): Promise<void> {
  for (let times = 0; times < COLLECTIONS; times++) {
    globalThis.gc?.();
    await sleep((seconds * 1000) / COLLECTIONS);
  }
}

serve({ warmUp, join, settle, read, collect });
