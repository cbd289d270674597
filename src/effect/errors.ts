import { inspect } from "node:util";
import * as Data from "effect/Data";
import { messageOf } from "../kernel/logger.js";

/** The node could not start: a wrong option, an unreadable configuration file or an address in use, for example. */
export class NodeError extends Data.TaggedError("NodeError")<{ readonly cause: unknown }> {
  override get message(): string {
    return `the node could not start: ${messageOf(this.cause)}`;
  }
}

/** A port died. `reason` is empty if it ended normally before it answered a call. */
export class PortDied extends Data.TaggedError("PortDied")<{ readonly port: string; readonly reason: unknown[] }> {
  override get message(): string {
    return this.reason.length === 0 ? `${this.port} ended` : `${this.port} died: ${describe(this.reason.slice(0, 2))}`;
  }
}

/** The link to a port's node failed or could not be made. Messages may have been lost, and the port may still live. */
export class TransportError extends Data.TaggedError("TransportError")<{
  readonly port: string;
  readonly reason: unknown[];
}> {
  override get message(): string {
    return `contact with ${this.port} was lost: ${describe(this.reason.slice(1, 2))}`;
  }
}

/** A call got no reply in time. */
export class CallTimeout extends Data.TaggedError("CallTimeout")<{ readonly port: string }> {
  override get message(): string {
    return `the call to ${this.port} timed out`;
  }
}

/** The error for a monitor that fired with `reason`. */
export function deathError(port: string, reason: unknown[]): PortDied | TransportError {
  return reason[0] === "transport_error" ? new TransportError({ port, reason }) : new PortDied({ port, reason });
}

function describe(parts: unknown[]): string {
  return parts.map((part) => (typeof part === "string" ? part : inspect(part))).join(": ");
}
