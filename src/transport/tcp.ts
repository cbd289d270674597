import { once } from "node:events";
import { type AddressInfo, connect, createServer } from "node:net";
import type { Network } from "./carrier.js";

const ACCEPT_QUEUE_LENGTH = 4096;

// Links batch their own writes, so Nagle's algorithm would only add delay.
export const tcp: Network = {
  connect: (host, port) => connect({ host, port, noDelay: true }),

  async listen(host, port, accept, onError) {
    const server = createServer({ noDelay: true }, (socket) => {
      accept(socket, `${socket.remoteAddress} port ${socket.remotePort}`);
    });
    await once(server.listen({ host, port, backlog: ACCEPT_QUEUE_LENGTH, exclusive: true }), "listening");
    server.on("error", onError);
    return { port: (server.address() as AddressInfo).port, close: () => server.close() };
  },
};
