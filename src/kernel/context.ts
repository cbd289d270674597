import type { LocalPort } from "./port.js";

/** Carries `SELF()` through awaits, timers and callbacks. An `AsyncLocalStorage` is one. */
export interface PortContext {
  getStore(): LocalPort | undefined;
  /** Only inside `run`, which must be left with the port that it was given. */
  enterWith(port: LocalPort | undefined): void;
  run<Result>(port: LocalPort | undefined, body: () => Result): Result;
}
