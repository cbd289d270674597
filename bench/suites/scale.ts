import { type Contender, type Suite, startChild, type Work } from "../harness/index.js";

const SCRIPT = new URL("../scale/process.js", import.meta.url);
/** Work that grew with the square of its size would give 0.1. Caches and the garbage collector cost a little too. */
const LEAST_RATIO = 1 / 3;

function atSize(command: string, size: number): Contender {
  return {
    name: size.toLocaleString("en"),
    async start(scope) {
      const start = (profileAs: string) => startChild(scope, SCRIPT, { profileAs });
      const [receiver, sender] = await Promise.all([start("receiver"), start("sender")]);
      await sender.ask("connect", await receiver.ask<string>("listen"));
      const count = scope.quick ? size / 100 : size;
      return async () => ((await receiver.whileAlive(sender.ask(command, count))) / count) * 1e9;
    },
  };
}

function tenfold(name: string, title: string, each: string, size: number): Work {
  const base = atSize(name, size);
  return {
    name,
    title,
    unit: `ns a ${each}`,
    higherIsBetter: false,
    maxRounds: 5,
    contenders: [atSize(name, size * 10), base],
    targets: [{ versus: base.name, floor: LEAST_RATIO }],
  };
}

export default {
  title: "Ten times the size",
  works: [
    tenfold("ports", "Ports alive at once", "port", 100_000),
    tenfold("monitors", "Monitors on one remote port", "monitor", 100_000),
    tenfold("backlog", "Messages in one link's backlog", "message", 500_000),
    tenfold("bytes", "Bytes in one message", "byte", 6_000_000),
    tenfold("rows", "Objects in one message", "row", 100_000),
    tenfold("members", "Members of one group", "member", 20_000),
  ],
} satisfies Suite;
