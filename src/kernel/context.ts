import type { LocalPort } from "./port.js";

/** Carries `SELF()` through awaits, timers and callbacks. An `AsyncLocalStorage` is one. */
export interface PortContext {
  getStore(): LocalPort | undefined;
  enterWith(port: LocalPort | undefined): void;
  run<Result>(port: LocalPort | undefined, body: () => Result): Result;
}
