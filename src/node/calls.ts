import { inspect } from "node:util";
import type { Timer } from "../kernel/clock.js";
import { LocalPort, type Message } from "../kernel/port.js";
import type { Reason } from "../kernel/reason.js";
import { PASSIVE, Watcher } from "../kernel/watcher.js";
import type { Core } from "./core.js";
import type { Router } from "./router.js";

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

/** Settings for one call. */
export interface CallOptions {
  /** In seconds, or `Infinity`. Default: the node's `callTimeout`. */
  timeout?: number | undefined;
  /** Rejects the call with the signal's reason. */
  signal?: AbortSignal | undefined;
}

const NORMAL: Reason = [];
/** The deadline of a call whose tick has not ended yet. */
const UNSTAMPED = -1;

/** A call is its own reply port, which spares it a handler and a copy of the reply. */
class Call extends LocalPort {
  readonly callee: string;
  readonly watcher: Watcher;
  readonly resolve: (answer: unknown) => void;
  readonly reject: (error: unknown) => void;
  /** Undoes a call's own timer and abort listener. */
  release: (() => void) | undefined = undefined;
  /** Whether the caller wants only the reply's first element. */
  firstOnly = false;
  deadline = 0;
  older: Call | undefined = undefined;
  newer: Call | undefined = undefined;
  private readonly calls: Calls;

  constructor(core: Core, calls: Calls, callee: string, resolve: Call["resolve"], reject: Call["reject"]) {
    super(core.prefix + core.names.next(), core.kernel, undefined);
    this.calls = calls;
    this.callee = callee;
    this.resolve = resolve;
    this.reject = reject;
    const died = (reason: Reason): void => calls.abandon(this, deathError(callee, reason));
    this.watcher = new Watcher(PASSIVE, died);
    // The reply port can be killed too, by the callee or by a shutdown.
    this.watcher.partner = new Watcher(PASSIVE, died);
    this.watcher.partner.attach(this);
  }

  override handle(answer: Message): void {
    this.calls.finish(this);
    this.resolve(this.firstOnly ? answer[0] : answer);
  }
}

/** The calls that await their replies. */
export class Calls {
  private readonly core: Core;
  private readonly router: Router;
  /** Calls with the default time-out expire in the order they were made, so one list and one timer serve them all. */
  private oldest: Call | undefined = undefined;
  private newest: Call | undefined = undefined;
  private timer: Timer | undefined = undefined;
  private keepsAlive = false;
  private stampPlanned = false;

  constructor(core: Core, router: Router) {
    this.core = core;
    this.router = router;
  }

  /** Takes `message` over. */
  call<Answer>(id: string, message: Message, options: CallOptions | undefined, firstOnly = false): Promise<Answer> {
    return new Promise((resolve, reject) => {
      options?.signal?.throwIfAborted();
      this.core.requireRunning();
      const call = new Call(this.core, this, id, resolve as Call["resolve"], reject);
      call.firstOnly = firstOnly;
      this.core.kernel.ports.add(call.id, call);
      try {
        this.router.watch(id, call.watcher);
        message.push(call.id);
        this.router.send(id, message);
      } catch (error) {
        this.abandon(call, error);
        return;
      }
      if (options?.timeout === undefined) this.enlist(call);
      if (options !== undefined) this.applyOptions(call, options);
    });
  }

  stop(): void {
    this.timer?.cancel();
  }

  private applyOptions(call: Call, { timeout, signal }: CallOptions): void {
    const timer = timeout === undefined ? undefined : this.core.clock.after(timeout, () => this.timeOut(call, timeout));
    const abort = (): void => this.abandon(call, signal?.reason);
    signal?.addEventListener("abort", abort);
    call.release = () => {
      timer?.cancel();
      signal?.removeEventListener("abort", abort);
    };
  }

  private enlist(call: Call): void {
    call.deadline = UNSTAMPED;
    call.older = this.newest;
    if (this.newest === undefined) this.oldest = call;
    else this.newest.newer = call;
    this.newest = call;
    if (this.stampPlanned) return;
    this.stampPlanned = true;
    this.core.clock.endOfTick(this.stamp);
  }

  /** Gives this tick's calls their deadline. Most local calls are over by now, and never cost a look at the clock. */
  private readonly stamp = (): void => {
    this.stampPlanned = false;
    if (this.newest === undefined || this.core.phase !== "running") return;
    const { clock, settings } = this.core;
    const deadline = clock.now() + settings.callTimeout;
    for (let call: Call | undefined = this.newest; call?.deadline === UNSTAMPED; call = call.older) {
      call.deadline = deadline;
    }
    this.timer ??= clock.after(settings.callTimeout, this.expire);
    this.timer.keepAlive(true);
    this.keepsAlive = true;
  };

  private readonly expire = (): void => {
    const { clock, settings } = this.core;
    this.stamp();
    this.timer = undefined;
    const now = clock.now();
    while (this.oldest !== undefined && this.oldest.deadline <= now) this.timeOut(this.oldest, settings.callTimeout);
    if (this.oldest !== undefined) this.timer = clock.after(this.oldest.deadline - now, this.expire);
  };

  private timeOut(call: Call, seconds: number): void {
    const hint = "a plain port must snd to the reply port, the message's last element, and an actor answers only ask";
    this.abandon(call, new CallError(`the call to ${call.callee} timed out after ${seconds} s; ${hint}`, ["timeout"]));
  }

  abandon(call: Call, error: unknown): void {
    this.finish(call);
    call.reject(error);
  }

  finish(call: Call): void {
    call.watcher.cancel();
    call.watcher.partner?.cancel();
    this.core.kernel.end(call, NORMAL);
    call.release?.();
    if (call.deadline === 0) return;
    call.deadline = 0;
    const { older, newer } = call;
    if (older === undefined) this.oldest = newer;
    else older.newer = newer;
    if (newer === undefined) this.newest = older;
    else newer.older = older;
    if (this.oldest !== undefined || !this.keepsAlive) return;
    this.keepsAlive = false;
    this.timer?.keepAlive(false);
  }
}

function deathError(id: string, reason: Reason): CallError {
  const parts = reason.slice(0, 2).map((part) => (typeof part === "string" ? part : inspect(part)));
  return new CallError(`the call to ${id} failed: ${parts.join(": ") || "it ended without replying"}`, reason);
}
