// Usage: node server.js NODEREF [SEED...]
import { grpReg, grpSnd, initialiseNode, mon, NODE, type Port, port, rcv, snd, synced } from "aemp";
import { type Client, SERVERS, type Server } from "./protocol.js";

const [noderef, ...seeds] = process.argv.slice(2);
if (noderef === undefined) {
  console.error("Usage: node server.js NODEREF [SEED...], as in: node server.js 127.0.0.1:4041 127.0.0.1:4040");
  process.exit(2);
}
await initialiseNode(noderef, ...seeds);
// A server that does not know the others yet would keep its clients' lines from them.
await synced();

const clients = new Set<Port<Client>>();
const server = rcv(port<Server>(), {
  join(client, reply) {
    if (!clients.has(client)) mon(client, () => clients.delete(client));
    clients.add(client);
    snd(reply);
  },
  say(text, reply) {
    grpSnd<Server>(SERVERS, "line", text);
    snd(reply);
  },
  line(text) {
    for (const client of clients) snd(client, "line", text);
  },
});
grpReg(SERVERS, server);
console.log(`Serving on ${NODE()}`);
