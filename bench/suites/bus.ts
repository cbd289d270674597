import { writeFileSync } from "node:fs";
import { join } from "node:path";
import {
  type Child,
  type Contender,
  needPeer,
  type Round,
  rate,
  type Scope,
  type Suite,
  startChild,
  startNats,
  timed,
  type Work,
} from "../harness/index.js";

const SMALL_BYTES = 11;
// Under the usual limit of 1,024 open files a process.
const BYSTANDERS = 900;

function start(scope: Scope, script: string, role: string): Promise<Child> {
  return startChild(scope, new URL(`../bus/${script}-process.js`, import.meta.url), { profileAs: role });
}

/** Times ticks from the sender's first call until the subscriber has parsed the last. */
async function stream(scope: Scope, script: string, server: string | number, textBytes: number): Promise<Round> {
  const subscriber = await start(scope, script, "subscriber");
  const sender = await start(scope, script, "sender");
  await subscriber.ask("subscribe", server);
  await sender.ask("connect", server);
  let sent = 0;
  return rate((count) => {
    const first = sent;
    sent += count;
    return timed(() => Promise.all([sender.ask("send", first, sent, textBytes), subscriber.ask("reach", sent)]));
  });
}

function bus(name: string, textBytes: number, bystanders = 0): Contender {
  return {
    name,
    async start(scope) {
      const port = await (await start(scope, "aemp", "server")).ask("server");
      if (bystanders > 0) await (await start(scope, "aemp", "bystanders")).ask("standBy", port, bystanders);
      return stream(scope, "aemp", port, textBytes);
    },
  };
}

function nats(textBytes: number): Contender {
  return {
    name: "NATS",
    async start(scope) {
      needPeer(scope, "nats");
      // By default the server drops a subscriber that falls 64 MiB behind.
      const config = join(scope.folder, "nats.conf");
      writeFileSync(config, "max_pending: 1GB\n");
      return stream(scope, "nats", await startNats(scope, ["--config", config]), textBytes);
    },
  };
}

function versusNats(name: string, size: string, textBytes: number): Work {
  return {
    name,
    title: `One sender to one subscriber, pipelined, ${size} JSON payloads`,
    unit: "messages/s",
    higherIsBetter: true,
    contenders: [bus("aemp/bus", textBytes), nats(textBytes)],
    targets: [{ versus: "NATS", floor: 0.6 }],
  };
}

export default {
  title: "The message bus",
  works: [
    versusNats("small", "small", SMALL_BYTES),
    versusNats("large", "1 KiB", 1024),
    {
      name: "routing",
      title: "The same small payloads, beside subscribers that do not match",
      unit: "messages/s",
      higherIsBetter: true,
      contenders: [
        bus(`${BYSTANDERS} others`, SMALL_BYTES, BYSTANDERS),
        // One, so that the server has names of all three kinds to look up in both cases.
        bus("1 other", SMALL_BYTES, 1),
      ],
      targets: [{ versus: "1 other", floor: 0.8 }],
    },
  ],
} satisfies Suite;
