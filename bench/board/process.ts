// One publisher with three subscribers, each of which reads a param. Every contender gets a process of its own.
import { EventEmitter } from "node:events";
import { publish, topic } from "aemp/board";
import { serve, timed } from "../harness/serve.js";

type Tick = { number: number; text: string };

// Sums stay small integers, so that no contender pays for boxing them.
const seen = { first: 0, second: 0, third: 0 };

const ticks = topic<Tick>(
  "tick",
  ({ params }) => {
    seen.first += params.number;
  },
  ({ params }) => {
    seen.second += params.number;
  },
  ({ params }) => {
    seen.third += params.number;
  },
);

const emitter = new EventEmitter()
  .on("tick", (tick: Tick) => {
    seen.first += tick.number;
  })
  .on("tick", (tick: Tick) => {
    seen.second += tick.number;
  })
  .on("tick", (tick: Tick) => {
    seen.third += tick.number;
  });

const loops = {
  name(count: number): void {
    for (let index = 0; index < count; index++) publish("tick", { number: index & 1, text: "hello world" });
  },
  object(count: number): void {
    for (let index = 0; index < count; index++) publish(ticks, { number: index & 1, text: "hello world" });
  },
  emitter(count: number): void {
    for (let index = 0; index < count; index++) emitter.emit("tick", { number: index & 1, text: "hello world" });
  },
};

serve({
  async run(loop: keyof typeof loops, count: number): Promise<number> {
    Object.assign(seen, { first: 0, second: 0, third: 0 });
    const seconds = await timed(() => loops[loop](count));
    if (Object.values(seen).some((sum) => sum !== Math.floor(count / 2)))
      throw new Error("a subscriber missed messages");
    return seconds;
  },
});
