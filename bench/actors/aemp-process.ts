// Our side of the actors suite, on the public API with default settings.
import { once } from "node:events";
import { finished } from "node:stream/promises";
import { initialiseNode, kil, type Port, type ProtocolOf } from "aemp";
import { actor, ask, createReadable, createWritable } from "aemp/actors";
import { expectNumber, Sequence } from "../core/workload.js";
import { serve, timed } from "../harness/serve.js";
import { percentile } from "../harness/statistics.js";

const MiB = 1024 * 1024;

const startServer = () =>
  actor({
    init: () => new Sequence(),
    handlers: {
      next: (sequence, number: number) => sequence.check(number),
      sink(_, mebibytes: number): string {
        const readable = createReadable();
        let bytes = 0;
        readable.on("data", (piece: Buffer) => {
          bytes += piece.length;
        });
        readable.on("end", () => expectNumber(bytes, mebibytes * MiB));
        return readable.port;
      },
      peakMiB,
    },
  });

let server: Port<ProtocolOf<ReturnType<typeof startServer>>>;
let sent = 0;

function peakMiB(): number {
  return process.resourceUsage().maxRSS / 1024;
}

function asks(count: number, inFlight: number): Promise<number> {
  const end = sent + count;
  const asker = async (): Promise<void> => {
    while (sent < end) {
      const number = sent++;
      expectNumber(await ask(server, "next", number), number);
    }
  };
  return timed(() => Promise.all(Array.from({ length: inFlight }, asker)));
}

async function stream(mebibytes: number): Promise<void> {
  const writable = createWritable(await ask(server, "sink", mebibytes));
  const chunk = Buffer.alloc(MiB, "x");
  for (let left = mebibytes; left > 0; left--) if (!writable.write(chunk)) await once(writable, "drain");
  await finished(writable.end());
}

async function askDuringStream(mebibytes: number): Promise<number> {
  const tripsMilliseconds: number[] = [];
  let streaming = true;
  const done = stream(mebibytes).finally(() => {
    streaming = false;
  });
  while (streaming) tripsMilliseconds.push(1000 * (await asks(1, 1)));
  await done;
  return percentile(tripsMilliseconds, 99);
}

serve({
  async listen() {
    await initialiseNode("127.0.0.1:0");
    return startServer();
  },
  async connect(address: string) {
    await initialiseNode("slave/");
    server = address;
    await asks(1, 1);
  },
  async local(count: number, inFlight: number) {
    [server, sent] = [startServer(), 0];
    const seconds = await asks(count, inFlight);
    kil(server);
    return seconds;
  },
  asks,
  askDuringStream,
  stream: (mebibytes: number) => timed(() => stream(mebibytes)),
  async streamPeakMiB(mebibytes: number) {
    await stream(mebibytes);
    return Math.max(peakMiB(), await ask(server, "peakMiB"));
  },
});
