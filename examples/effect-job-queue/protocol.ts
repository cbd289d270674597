import * as Aemp from "aemp/effect";
import { Schema } from "effect";

/** Each node that offers to run workers has one port in this group. */
export const HOSTS = "job-hosts";

export const WorkerMessage = Schema.Tuple([Schema.Literal("square"), Schema.Int, Aemp.PortId<[square: number]>()]);
export type Worker = typeof WorkerMessage.Encoded;

/** The reply is the result and the node that worked it out. */
export const QueueMessage = Schema.Tuple([
  Schema.Literal("submit"),
  Schema.Int,
  Aemp.PortId<[square: number, node: string]>(),
]);
