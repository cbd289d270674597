// A server and three clients. In real use each is a process of its own, and `aemp bus` runs the server.
import { connectBus, startBusServer } from "aemp/bus";

interface Order {
  id: number;
}

const server = await startBusServer({ port: 0, authenticate: (_username, password) => password === "example" });
const login = { port: server.port, username: "demo", password: "example" };

const shop = await connectBus<Order>({ ...login, group: "web", sender: "shop" });
const billing = await connectBus<Order>({ ...login, group: "office", sender: "billing" });
const audit = await connectBus<Order>({ ...login, timeout: 0.1 });

await billing.subscribe({ type: "ordered" });
await audit.subscribeAll();

await Promise.all([1, 2].map((id) => shop.send({ type: "ordered", payload: { id } })));

for await (const { sender, payload } of billing) {
  console.log(`billing got order ${payload.id} from ${sender}`);
  await billing.send({ type: "billed", payload });
  if (payload.id === 2) break;
}

for (const { group, sender, type, payload } of await audit.pendingMessages(true)) {
  console.log(`audit: ${group}/${sender} ${type} ${payload.id}`);
}

await Promise.all([shop.close(), billing.close(), audit.close()]);
await server.close();
