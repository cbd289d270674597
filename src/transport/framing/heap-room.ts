import { badPacket } from "./errors.js";
import type { FramingName } from "./framing.js";

// A byte on the wire can become an object on the heap, so a packet within maxMessageBytes can still be too much.
export const CONTAINER_HEAP_BYTES = 56;
export const ITEM_HEAP_BYTES = 16;
const HARMLESS_BYTES = 8 * 1024 * 1024;

/** Throws if a packet's values would not fit in the heap. Losing one link is better than losing the process. */
export function requireHeapRoom(framing: FramingName, heapBytes: number): void {
  if (heapBytes <= HARMLESS_BYTES) return;
  // The limit rather than what is free, which would count garbage against the packet.
  const { heap_size_limit: limitBytes } = process.getBuiltinModule("node:v8").getHeapStatistics();
  if (heapBytes <= limitBytes * 0.75) return;
  const [needed, limit] = [heapBytes, limitBytes].map((bytes) => Math.round(bytes / 2 ** 20));
  throw badPacket(framing, `its values would take about ${needed} MiB of a ${limit} MiB heap; send it in parts`);
}
