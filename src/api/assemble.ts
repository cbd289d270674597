import type { Runtime } from "../node/runtime.js";
import { nodeFunctions } from "./node-functions.js";
import { portFunctions } from "./port-functions.js";
import { type Assembled, nodesByKernel } from "./process-state.js";
import type { Node } from "./types/node.js";

/** Gives a runtime its public functions. */
export function assemble(runtime: Runtime): Assembled {
  const node: Node = { ...nodeFunctions(runtime), ...portFunctions(runtime) };
  runtime.nodePort.evalScope = { ...node };
  const assembled = { node, runtime };
  nodesByKernel.set(runtime.core.kernel, assembled);
  return assembled;
}
