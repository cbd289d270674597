import type { LocalPort, Message } from "./port.js";

/** Carries `SELF()` through awaits, timers and callbacks. */
export interface PortContext {
  getStore(): LocalPort | undefined;
  run<Result>(port: LocalPort | undefined, body: () => Result): Result;
  /** Calls `body`, which alone may call the next two, and then puts `SELF()` back. */
  runJobs(body: () => void): void;
  enter(port: LocalPort | undefined): void;
  /** Calls `port.handle` with `port.self` as `SELF()`, which it may leave so. */
  handle(port: LocalPort, message: Message): unknown;
}
