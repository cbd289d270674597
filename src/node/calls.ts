import { inspect } from "node:util";
import type { Timer } from "../kernel/clock.js";
import type { LocalPort, Message } from "../kernel/port.js";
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

interface Call {
  readonly id: string;
  readonly reply: LocalPort;
  readonly watcher: Watcher;
  readonly reject: (error: unknown) => void;
  /** Undoes a call's own timer and abort listener. */
  release: (() => void) | undefined;
  deadline: number;
  older: Call | undefined;
  newer: Call | undefined;
}

/** The calls that await their replies. */
export class Calls {
  private readonly core: Core;
  private readonly router: Router;
  /** Calls with the default time-out expire in the order they were made, so one list and one timer serve them all. */
  private oldest: Call | undefined = undefined;
  private newest: Call | undefined = undefined;
  private timer: Timer | undefined = undefined;

  constructor(core: Core, router: Router) {
    this.core = core;
    this.router = router;
  }

  /** Takes `message` over. */
  call(id: string, message: Message, options: CallOptions | undefined): Promise<Message> {
    return new Promise((resolve, reject) => {
      options?.signal?.throwIfAborted();
      const reply = this.core.newPort((...answer) => {
        this.finish(call);
        resolve(answer);
      });
      const died = (reason: Reason): void => this.abandon(call, deathError(id, reason));
      const watcher = new Watcher(PASSIVE, died);
      // The reply port can be killed too, by the callee or by a shutdown.
      watcher.partner = new Watcher(PASSIVE, died);
      watcher.partner.attach(reply);
      const call: Call = {
        id,
        reply,
        watcher,
        reject,
        release: undefined,
        deadline: 0,
        older: undefined,
        newer: undefined,
      };
      try {
        this.router.watch(id, watcher);
        message.push(reply.id);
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
    const { clock, settings } = this.core;
    call.deadline = clock.now() + settings.callTimeout;
    call.older = this.newest;
    if (this.newest !== undefined) {
      this.newest.newer = call;
    } else {
      this.oldest = call;
      if (this.timer === undefined) this.timer = clock.after(settings.callTimeout, this.expire);
      else this.timer.keepAlive(true);
    }
    this.newest = call;
  }

  private readonly expire = (): void => {
    const { clock, settings } = this.core;
    this.timer = undefined;
    const now = clock.now();
    while (this.oldest !== undefined && this.oldest.deadline <= now) this.timeOut(this.oldest, settings.callTimeout);
    if (this.oldest !== undefined) this.timer = clock.after(this.oldest.deadline - now, this.expire);
  };

  private timeOut(call: Call, seconds: number): void {
    const hint = "its handler must snd to the reply port, the message's last element";
    this.abandon(call, new CallError(`the call to ${call.id} timed out after ${seconds} s; ${hint}`, ["timeout"]));
  }

  private abandon(call: Call, error: unknown): void {
    this.finish(call);
    call.reject(error);
  }

  private finish(call: Call): void {
    call.watcher.cancel();
    call.watcher.partner?.cancel();
    this.core.kernel.end(call.reply, NORMAL);
    call.release?.();
    if (call.deadline === 0) return;
    call.deadline = 0;
    const { older, newer } = call;
    if (older === undefined) this.oldest = newer;
    else older.newer = newer;
    if (newer === undefined) this.newest = older;
    else newer.older = older;
    if (this.oldest === undefined) this.timer?.keepAlive(false);
  }
}

function deathError(id: string, reason: Reason): CallError {
  const parts = reason.slice(0, 2).map((part) => (typeof part === "string" ? part : inspect(part)));
  return new CallError(`the call to ${id} failed: ${parts.join(": ") || "it ended without replying"}`, reason);
}
