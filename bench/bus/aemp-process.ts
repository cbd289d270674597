// The bus's server, subscriber, sender or crowd of bystanders: one role a process.
import { type BusClient, connectBus, startBusServer } from "aemp/bus";
import { serve } from "../harness/serve.js";
import { Arrivals, type Tick, windowOf } from "./workload.js";

const arrivals = new Arrivals();
let sender: BusClient<Tick>;

async function readAll(client: BusClient<Tick>): Promise<void> {
  for await (const { payload } of client) arrivals.check(payload);
}

serve({
  server: async () => (await startBusServer({ port: 0 })).port,
  async subscribe(port: number) {
    const client = await connectBus<Tick>({ port });
    await client.subscribe({ type: "tick" });
    void readAll(client);
  },
  async standBy(port: number, clients: number) {
    for (let index = 0; index < clients; index++) {
      const client = await connectBus({ port });
      const name = `other ${index}`;
      await Promise.all([{ type: name }, { group: name }, { sender: name }].map((each) => client.subscribe(each)));
    }
  },
  reach: (count: number) => arrivals.reach(count),
  async connect(port: number) {
    sender = await connectBus<Tick>({ port, group: "bench", sender: "sender" });
  },
  async send(first: number, end: number, textBytes: number) {
    const text = "x".repeat(textBytes);
    const window = windowOf(text);
    let previous: Promise<void> | undefined;
    let last: Promise<void> | undefined;
    for (let number = first; number < end; number++) {
      last = sender.send({ type: "tick", payload: { number, text } });
      if (number % window !== 0) continue;
      await previous;
      previous = last;
    }
    await last;
  },
});
