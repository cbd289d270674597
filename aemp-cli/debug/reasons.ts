import type { Reason } from "../../src/kernel/reason.js";
import { toJson } from "../frame/output.js";

/** A reason on one line, with no stack. */
export function reasonText(reason: Reason): string {
  if (reason.length === 0) return "a normal end";
  return reason[0] === "die" || reason[0] === "transport_error" ? String(reason[1]) : toJson(reason);
}

/** The error for a port that was needed, and is dead or out of reach. */
export function lostPort(id: string, reason: Reason): Error {
  if (reason[0] === "no_such_port") return new Error(`there is no port ${id}; "aemp ports" lists a node's ports`);
  if (reason[0] === "transport_error") return new Error(reasonText(reason));
  return new Error(reason.length === 0 ? `${id} ended` : `${id} died: ${reasonText(reason)}`);
}
