import { once } from "node:events";
import { connect, createServer } from "node:net";
import { onTestFinished } from "vitest";

/** A loopback relay to a node: another spelling of its address, whose traffic a test can see, change, stall and cut. */
export async function proxyTo(node, rewrite = (chunk) => chunk) {
  const sockets = [];
  const seen = [];
  const server = createServer((near) => {
    const far = connect(Number(node.NODE().split(":").at(-1)), "127.0.0.1");
    for (const [from, to] of [
      [near, far],
      [far, near],
    ]) {
      sockets.push(from);
      from.on("error", () => {}).on("close", () => to.end());
      from.on("data", (chunk) => {
        seen.push(chunk);
        to.write(rewrite(chunk));
      });
    }
  }).listen(0, "127.0.0.1");
  await once(server, "listening");
  const each = (action) => () => {
    for (const socket of sockets) action(socket);
  };
  const cut = each((socket) => socket.destroy());
  onTestFinished(() => {
    server.close();
    cut();
  });
  const noderef = `127.0.0.1:${server.address().port}`;
  return {
    noderef,
    cut,
    stall: each((socket) => socket.pause()),
    resume: each((socket) => socket.resume()),
    traffic: () => Buffer.concat(seen),
    /** The same port, addressed through the proxy. */
    via: (port) => port.replace(node.NODE(), noderef),
  };
}
