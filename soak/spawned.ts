import { context } from "../src/api/process-state.js";
import type { Kernel } from "../src/kernel/kernel.js";
import type { Handler, LocalPort } from "../src/kernel/port.js";

/** Leads from a node to the scenario that it is in. */
export const initByKernel = new WeakMap<Kernel, Handler>();

/** The init function of every spawned port, both as `"::soak"` and as `"spawned::start"`. */
export function start(...args: unknown[]): unknown {
  return initByKernel.get((context.getStore() as LocalPort).kernel)?.(...args);
}
