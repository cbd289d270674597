import { setTimeout } from "node:timers/promises";
import { NODE, type ProtocolOf, SELF } from "aemp";
import { actor } from "aemp/actors";

/** Spawned as "worker::start". */
export const start = () =>
  actor({
    port: SELF(),
    handlers: {
      async square(_, input: number) {
        await setTimeout(50);
        return { square: input * input, node: NODE() };
      },
    },
  });

export type Worker = ProtocolOf<ReturnType<typeof start>>;
