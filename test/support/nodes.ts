// Nodes in the test's own process, on real loopback sockets. Each is shut down when its test ends.
import { once } from "node:events";
import { createServer } from "node:net";
import { createNode } from "aemp";
import { onTestFinished } from "vitest";

export const SECRET = "geheim";

/** Things that arrive over time. `add` is a ready-made handler; `next` and `take` wait for what it gets. */
export function inbox() {
  const all = [];
  let taken = 0;
  let waiting = [];
  const until = async (found) => {
    while (!found()) await new Promise((resolve) => waiting.push(resolve));
  };
  const take = async (count) => {
    await until(() => all.length >= taken + count);
    taken += count;
    return all.slice(taken - count, taken);
  };
  return {
    all,
    take,
    next: async () => (await take(1))[0],
    /** The first item, past or future, that passes the test. */
    async find(test) {
      await until(() => all.some(test));
      return all.find(test);
    },
    add(...item) {
      all.push(item);
      for (const wake of waiting) wake();
      waiting = [];
    },
  };
}

/** A logger that keeps its lines. `logged(pattern)` waits for a matching one. */
export function recordingLogger() {
  const lines = inbox();
  const levels = ["debug", "info", "warn", "error"];
  return {
    ...Object.fromEntries(levels.map((level) => [level, (text) => lines.add(text, level)])),
    logged: async (pattern) => (await lines.find(([text]) => pattern.test(text)))[0],
    complaints: () => lines.all.filter(([, level]) => level === "warn" || level === "error").map(([text]) => text),
  };
}

/** A public node on a free port, unless the options say otherwise. Its `log` is a `recordingLogger`. */
export async function startNode(options = {}) {
  const log = recordingLogger();
  const node = await createNode({ noderef: "127.0.0.1:0", secret: SECRET, logger: log, ...options });
  onTestFinished(() => node.shutdown(1));
  return Object.assign(node, { log });
}

export const startPrivateNode = (options = {}) => startNode({ noderef: "anon/test", ...options });

/** Resolves with the reason once the port dies. */
export const death = (node, port) => new Promise((resolve) => node.mon(port, (...reason) => resolve(reason)));

/** Resolves once `node` is linked to `noderef`, or with `isUp` false, once it is not. */
export function linkState(node, noderef, isUp = true) {
  return new Promise((resolve) => {
    if (node.upNodes().includes(noderef) === isUp) return resolve();
    const watch = node.monNodes((changed, nowUp) => {
      if (changed !== noderef || nowUp !== isUp) return;
      watch.cancel();
      resolve();
    });
  });
}

/** Resolves once everything that `node` has sent to `noderef` has been handled there. */
export const roundTrip = (node, noderef = node.NODE()) => node.cal(noderef, "time");

/** A port that answers a call with the rest of its message. */
export const echoPort = (node) => node.port((...message) => node.snd(message.pop(), ...message));

/** Runs `body` as the code of a new port. Resolves with that port's ID once `body` has returned. */
export function inPort(node, body) {
  return new Promise((resolve, reject) => {
    const port = node.port(() => {
      try {
        body(port);
        resolve(port);
      } catch (error) {
        reject(error);
      }
    });
    node.snd(port);
  });
}

// Below the range that the system gives to connections and to port 0, and apart from the other test worker's.
const PORTS_EACH = 2500;
const firstPort = 11_000 + (Number(process.env.VITEST_POOL_ID ?? 0) % 5) * PORTS_EACH;
let portsTried = Math.floor(Math.random() * PORTS_EACH);

/** A loopback port that nothing listens on, and that nothing will take by chance. */
export async function freePort() {
  for (;;) {
    const port = firstPort + (portsTried++ % PORTS_EACH);
    const server = createServer().listen(port, "127.0.0.1");
    try {
      await once(server, "listening");
    } catch (error) {
      if (error.code === "EADDRINUSE") continue;
      throw error;
    }
    await new Promise((resolve) => server.close(resolve));
    return port;
  }
}
