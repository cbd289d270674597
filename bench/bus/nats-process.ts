// The same subscriber and sender on core NATS, with JSON as the codec.
import { loadPeer } from "../harness/peers.js";
import { serve } from "../harness/serve.js";
import { Arrivals, windowOf } from "./workload.js";

interface Connection {
  publish(subject: string, data: Uint8Array): void;
  subscribe(subject: string, options: { callback(error: Error | null, message: { data: Uint8Array }): void }): void;
  flush(): Promise<void>;
}

const nats = loadPeer<{ connect(options: object): Promise<Connection> }>("nats");
const open = (servers: string): Promise<Connection> => nats.connect({ servers, noAsyncTraces: true });
const arrivals = new Arrivals();
const decoder = new TextDecoder();
let sender: Connection;

serve({
  async subscribe(url: string) {
    const connection = await open(url);
    connection.subscribe("tick", { callback: (_, { data }) => arrivals.check(JSON.parse(decoder.decode(data))) });
    await connection.flush();
  },
  reach: (count: number) => arrivals.reach(count),
  async connect(url: string) {
    sender = await open(url);
  },
  async send(first: number, end: number, textBytes: number) {
    const text = "x".repeat(textBytes);
    const window = windowOf(text);
    let previous: Promise<void> | undefined;
    for (let number = first; number < end; number++) {
      // Buffer.from takes from a pool, which is faster than the client's own JSON codec.
      sender.publish("tick", Buffer.from(JSON.stringify({ number, text })));
      if (number % window !== 0) continue;
      await previous;
      previous = sender.flush();
    }
    await sender.flush();
  },
});
