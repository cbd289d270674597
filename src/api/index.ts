export type { Guard } from "../kernel/guard.js";
export type { Logger } from "../kernel/logger.js";
export { CallError, type CallOptions } from "../node/calls.js";
export type { NodeOptions } from "../node/config/options.js";
export type { LinkStats, Stats } from "../node/inspect/types.js";
export { createNode, initialiseNode } from "./default-node.js";
export * from "./functions.js";
export * from "./typed.js";
export type { Node } from "./types/node.js";
