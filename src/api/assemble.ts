import { Cluster } from "../global/cluster.js";
import type { Store } from "../global/store.js";
import type { Runtime } from "../node/runtime.js";
import { nodeFunctions } from "./node-functions.js";
import { portFunctions } from "./port-functions.js";
import { type Assembled, nodesByKernel } from "./process-state.js";
import { registryFunctions } from "./registry-functions.js";
import type { Node } from "./types/node.js";

/** Gives a runtime its public functions. A node that has no store shares its registry with nobody. */
export function assemble(runtime: Runtime, openStore?: (cluster: Cluster) => Store): Assembled {
  const cluster = new Cluster(runtime.core);
  cluster.store = openStore?.(cluster);
  if (cluster.store === undefined) cluster.markSynced();
  runtime.onStopped(() => cluster.stop());
  const node: Node = {
    ...nodeFunctions(runtime, cluster.store?.presence),
    ...portFunctions(runtime),
    ...registryFunctions(runtime, cluster),
  };
  runtime.nodePort.evalScope = { ...node };
  const assembled = { node, runtime, cluster };
  nodesByKernel.set(runtime.core.kernel, assembled);
  return assembled;
}
