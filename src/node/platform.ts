import type { Clock } from "../kernel/clock.js";
import type { PortContext } from "../kernel/context.js";
import type { Handler } from "../kernel/port.js";
import type { Random } from "../kernel/random.js";
import type { Network } from "../transport/carrier.js";
import type { Resolver } from "./resolve.js";

/** Finds the init function that a spawn names. Throws or rejects with the cause. */
export type FunctionFinder = (name: string) => Handler | Promise<Handler>;

/** All that a node takes from the world around it, so that a simulation can stand in for that world. */
export interface Platform {
  readonly clock: Clock;
  readonly random: Random;
  readonly context: PortContext;
  readonly network: Network;
  readonly resolve: Resolver;
  readonly findFunction: FunctionFinder;
}
