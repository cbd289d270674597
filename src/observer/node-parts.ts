import { currentNode } from "../api/default-node.js";
import type { Node } from "../api/index.js";
import type { Assembled } from "../api/process-state.js";

/** What is behind a node's public functions, which cannot list its cluster's nodes and groups. */
export function partsOf(node: Node): Promise<Assembled> {
  return new Promise((resolve) => {
    const port = node.port(() => {
      resolve(currentNode());
      node.kil(port);
    });
    node.snd(port);
  });
}

/** Why a node is not synced. */
export function obstacles({ cluster }: Assembled): string {
  return cluster.store?.obstacles().join("; ") ?? "";
}
