// All that the nodes of one process share.
import { AsyncLocalStorage } from "node:async_hooks";
import type { Kernel } from "../kernel/kernel.js";
import type { Handler, LocalPort } from "../kernel/port.js";
import type { Runtime } from "../node/runtime.js";
import type { Node } from "./types/node.js";

/** A node as users see it, and what is behind it. */
export interface Assembled {
  readonly node: Node;
  readonly runtime: Runtime;
}

/** Holds `SELF()`. */
export const context = new AsyncLocalStorage<LocalPort | undefined>();

/** The functions given to `expose`, by their full names, such as `"::worker"`. */
export const exposed = new Map<string, Handler>();

/** Leads from a port to its node. */
export const nodesByKernel = new WeakMap<Kernel, Assembled>();
