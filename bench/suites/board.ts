import { type Contender, rate, type Suite, startChild } from "../harness/index.js";

function contender(name: string, loop: string): Contender {
  return {
    name,
    async start(scope) {
      const child = await startChild(scope, new URL("../board/process.js", import.meta.url), { profileAs: loop });
      return rate((count) => child.ask("run", loop, count), 10_000);
    },
  };
}

export default {
  title: "The in-process board",
  works: [
    {
      name: "publish",
      title: "Publishing to three subscribers",
      unit: "messages/s",
      higherIsBetter: true,
      contenders: [
        contender("aemp/board, by name", "name"),
        contender("aemp/board, by object", "object"),
        contender("EventEmitter", "emitter"),
      ],
      targets: [{ versus: "EventEmitter", floor: 1 / 3 }],
    },
  ],
} satisfies Suite;
