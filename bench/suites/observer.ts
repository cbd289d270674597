import { processScript } from "../core/contenders.js";
import { type Child, type Round, type Scope, type Suite, startChild, type Work } from "../harness/index.js";
import { comparison, type Rates } from "../observer/compare.js";

const UNWATCHED = "unwatched";

async function startNodes(scope: Scope): Promise<[sender: Child, receiver: Child]> {
  const nodeFlags = ["--import", new URL("../observer/switch.js", import.meta.url).href];
  const start = (): Promise<Child> => startChild(scope, processScript("aemp"), { nodeFlags });
  const [sender, receiver] = await Promise.all([start(), start()]);
  await sender.ask("connect", await receiver.ask<string>("listen"));
  return [sender, receiver];
}

function work(name: string, title: string, unit: string, run: (sender: Child, count: number) => Promise<number>): Work {
  let compare: (seconds: number) => Promise<Rates>;
  let measured: Rates | undefined;
  // Whichever contender has the first turn measures both.
  const contend =
    (side: keyof Rates): Round =>
    async (seconds) => {
      const rates = measured ?? (await compare(seconds));
      measured = measured === undefined ? rates : undefined;
      return rates[side];
    };
  return {
    name,
    title,
    unit,
    higherIsBetter: true,
    paired: true,
    contenders: [
      {
        name: "watched",
        async start(scope) {
          const [sender, receiver] = await startNodes(scope);
          compare = comparison([sender, receiver], (count) => receiver.whileAlive(run(sender, count)));
          return contend("watched");
        },
      },
      { name: UNWATCHED, start: async () => contend("unwatched") },
    ],
    targets: [{ versus: UNWATCHED, floor: 0.97 }],
  };
}

export default {
  title: "The cost of counters, metrics and diagnostics events",
  works: [
    work("observed-local", "Local ping-pong", "messages/s", (sender, count) => sender.ask("pingPong", count)),
    work("observed-stream", "One-way stream", "messages/s", (sender, count) => sender.ask("stream", "small", count)),
    work("observed-calls", "Calls, 100 in flight", "calls/s", (sender, count) => sender.ask("calls", count, 100)),
    work("observed-spawn", "Remote spawn, monitor and death", "spawns/s", (sender, count) =>
      sender.ask("spawns", count, 1000),
    ),
  ],
} satisfies Suite;
