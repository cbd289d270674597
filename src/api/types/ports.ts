import type { Guard } from "../../kernel/guard.js";
import type { CallOptions } from "../../node/calls.js";

// biome-ignore lint/suspicious/noExplicitAny: an untyped port's handlers declare their own arguments, with no casts
export type Untyped = any[];

/** What a port with no stated protocol calls for a message. */
export type Handler = (...message: Untyped) => unknown;

/** A port's ID. */
export type Port = string;

/** What `monGuard` can release: a function, guard, `Disposable`, timer or `AbortController`. */
export type Resource = (() => unknown) | { cancel(): unknown } | Disposable | AsyncDisposable | { abort(): unknown };

/** The functions that make ports and talk to them. */
export interface PortFunctions {
  /** A new local port's ID. A message that no handler takes kills it. */
  port(handler?: Handler): Port;
  /** Sets a local port's default handler, which gets the whole message. */
  rcv(port: Port, handler?: Handler): Port;
  /** Sets the handler for one tag, which gets the message without it. `undefined` removes the handler. */
  rcv(port: Port, tag: string, handler?: Handler): Port;
  /** Sets the handlers for several tags. */
  rcv(port: Port, handlers: Readonly<Record<string, Handler | undefined>>): Port;
  /** Sends a message and returns at once. `false` means that the link is backed up: await `drained`. */
  snd(port: Port, ...message: unknown[]): boolean;
  /** Resolves when the link to that port has room again, or has failed. */
  drained(port: Port): Promise<void>;
  /** The port whose code is running. Throws outside one. */
  SELF(): Port;
  /** Binds `fn` to the current port: the same `SELF()`, and the same death if it throws. */
  psub<Args extends unknown[], Result>(fn: (...args: Args) => Result): (...args: Args) => Result | undefined;
  /** Kills a port, after what this node has already sent to it. No reason is a normal end. */
  kil(port: Port, ...reason: unknown[]): void;
  /** Calls back once, when the port dies or messages to it may have been lost. */
  mon(port: Port, callback: Handler): Guard;
  /** Kills `other` (by default `SELF()`) with the same reason, unless the end was normal. */
  mon(port: Port, other?: Port): Guard;
  /** Sends `other` the message followed by the reason. */
  mon(port: Port, other: Port, ...message: unknown[]): Guard;
  /** Makes `SELF()` and `port` die together on an abnormal end, or when their nodes lose each other. */
  link(port: Port): Guard;
  /** Releases each resource when the port dies. */
  monGuard(port: Port, ...resources: Resource[]): Guard;
  /** Makes a port on a node, and runs `"module::function"` or an exposed `"::function"` there as its init function. */
  spawn(nodeOrPort: string, name: string, ...args: unknown[]): Port;
  /** Sends the message with a one-use reply port appended, and resolves with the reply. */
  cal(port: Port, ...message: unknown[]): Promise<Untyped>;
  /** `cal`, with a time-out or an abort signal of its own. */
  calWith(options: CallOptions, port: Port, ...message: unknown[]): Promise<Untyped>;
  /** Calls back later. */
  after(seconds: number, callback: () => unknown): Guard;
  /** Sends a message later. */
  after(seconds: number, port: Port, ...message: unknown[]): Guard;
  /** Gives a local port the well-known ID `noderef#name` until it dies, and returns that ID. */
  reg(port: Port, name: string): Port;
}
