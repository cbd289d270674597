import { once } from "node:events";
import { connect, createServer } from "node:net";
import { createInterface } from "node:readline";
import { connectBus, startBusServer } from "aemp/bus";
import { onTestFinished } from "vitest";

/** A logger that keeps its warnings and errors. */
export function recorder() {
  const lines = [];
  return { lines, warn: (text) => lines.push(text), error: (text) => lines.push(text) };
}

export async function server(options = {}) {
  const logger = recorder();
  const started = await startBusServer({ port: 0, logger, ...options });
  onTestFinished(started.close);
  return { ...started, log: logger.lines };
}

export async function client({ port }, options = {}) {
  const connected = await connectBus({ port, logger: {}, ...options });
  onTestFinished(() => connected.close());
  return connected;
}

/** The payloads of all that the server has routed to this client so far. */
export async function payloads(bus) {
  bus.timeout = 0.001;
  return (await bus.pendingMessages(true)).map((message) => message.payload);
}

/** Lines on a socket, one character a byte. */
export function byLines(socket) {
  socket.on("error", () => {});
  onTestFinished(() => void socket.destroy());
  const closed = new Promise((resolve) => socket.once("close", resolve));
  const lines = createInterface({ input: socket.setEncoding("latin1") })
    .on("error", () => {})
    [Symbol.asyncIterator]();
  const read = async () => (await lines.next()).value;
  const write = (line) => socket.write(`${typeof line === "string" ? line : JSON.stringify(line)}\n`, "latin1");
  const ask = async (line) => {
    write(line);
    return JSON.parse(await read());
  };
  return { socket, closed, read, write, ask };
}

export async function rawClient({ port }) {
  const socket = connect(port, "127.0.0.1");
  await once(socket, "connect");
  return byLines(socket);
}

/** A server that the test plays by hand: `accept` gives each connection in turn. */
export async function rawServer() {
  const sockets = [];
  const listener = createServer((socket) => sockets.push(socket));
  await once(listener.listen(0, "127.0.0.1"), "listening");
  onTestFinished(() => {
    for (const socket of sockets) socket.destroy();
    listener.close();
  });
  const accept = async () => {
    while (sockets.length === 0) await once(listener, "connection");
    return byLines(sockets.shift());
  };
  return { port: listener.address().port, accept };
}

export const message = (payload) => ({ type: "message", payload });
export const subscribe = (payload) => ({ type: "subscribe", payload });
export const login = (username, password) => ({ type: "authenticate", payload: { username, password } });
