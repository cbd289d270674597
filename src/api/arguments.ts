import type { Log } from "../kernel/log.js";
import type { Handler } from "../kernel/port.js";
import { millisecondsHint } from "../node/config/suggest.js";

export function describeValue(value: unknown): string {
  if (typeof value === "string") return JSON.stringify(value.slice(0, 100));
  if (value instanceof Promise) return "a promise (await it)";
  if (typeof value === "object" && value !== null) return Array.isArray(value) ? "an array" : "an object";
  return typeof value === "function" ? "a function" : String(value);
}

export function checkFunction(what: string, value: unknown): asserts value is Handler {
  if (typeof value !== "function") throw new TypeError(`${what} must be a function, but is ${describeValue(value)}`);
}

/** For an `id` that `caller` needs to be local. One with no `#` is more likely another of its arguments. */
export function notLocal(caller: string, id: string, noderef: string): Error {
  const remedy = id.includes("#") ? "call it on that port's node" : "check the order of the arguments";
  return new Error(`${caller} takes only local ports, and ${describeValue(id)} is not one of ${noderef}; ${remedy}`);
}

export function checkSeconds(what: string, value: unknown): asserts value is number {
  if (typeof value !== "number" || !(value >= 0)) {
    throw new TypeError(`${what} must be a number of seconds, 0 or more, but is ${describeValue(value)}`);
  }
}

/**
 * Checks the durations that calls are given. One that looks like milliseconds draws a warning, once for each `what`.
 * Unlike a setting it is not refused: it may have been computed, and be a round number by chance.
 */
export function durationChecker(log: Log): (what: string, seconds: number) => void {
  const warned = new Set<string>();
  return (what, seconds) => {
    checkSeconds(what, seconds);
    const hint = millisecondsHint(seconds);
    if (hint === undefined || warned.has(what)) return;
    warned.add(what);
    log("warn", `${what} ${hint}`);
  };
}
