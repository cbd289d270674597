import { inspect } from "node:util";
import type { Reason } from "../../kernel/reason.js";

/** Why a call got no reply. */
export class CallError extends Error {
  override name = "CallError";
  /** The reason that the called port died with, or `["timeout"]`. */
  readonly reason: unknown[];

  constructor(message: string, reason: unknown[]) {
    super(message);
    this.reason = reason;
  }
}

export function deathError(id: string, reason: Reason): CallError {
  const parts = reason.slice(0, 2).map((part) => (typeof part === "string" ? part : inspect(part)));
  return new CallError(`the call to ${id} failed: ${parts.join(": ") || "it ended without replying"}`, reason);
}

export function timeoutError(id: string, seconds: number): CallError {
  const hint = "a plain port must snd to the reply port, the message's last element, and an actor answers only ask";
  return new CallError(`the call to ${id} timed out after ${seconds} s; ${hint}`, ["timeout"]);
}
