// Prints how much memory a stuck subscriber's short lines keep, when they are mixed with long ones that it does not want.
import { once } from "node:events";
import { connect } from "node:net";
import { connectBus, startBusServer } from "aemp/bus";

const [ROUNDS, OTHER_BYTES] = [1000, 25_000];

async function usedBytes() {
  globalThis.gc();
  await new Promise(setImmediate);
  globalThis.gc();
  const { heapUsed, external } = process.memoryUsage();
  return heapUsed + external;
}

const { port } = await startBusServer({ port: 0 });
const stuck = connect(port, "127.0.0.1");
stuck.write('{"type":"subscribe","payload":{"type":"wanted"}}\n');
await once(stuck, "data");
stuck.pause();

const sender = await connectBus({ port });
// These fill the kernel's buffers.
for (let count = 0; count < 16; count++) await sender.send({ type: "wanted", payload: "x".repeat(1_000_000) });
const before = await usedBytes();
for (let count = 0; count < ROUNDS; count++) {
  await Promise.all([sender.send({ type: "wanted" }), sender.send({ payload: "x".repeat(OTHER_BYTES) })]);
}
console.log(JSON.stringify({ passedBytes: ROUNDS * OTHER_BYTES, keptBytes: (await usedBytes()) - before }));
process.exit();
