import { BriefIds } from "../../kernel/names.js";
import { LocalPort, type Message } from "../../kernel/port.js";
import type { Core } from "../core.js";
import type { Router } from "../router.js";
import { Deadlines } from "./deadlines.js";
import { timeoutError } from "./errors.js";
import { type Settle, Volley } from "./volley.js";

/** Settings for one call. */
export interface CallOptions {
  /** In seconds, or `Infinity`. Default: the node's `callTimeout`. */
  timeout?: number | undefined;
  /** Rejects the call with the signal's reason. */
  signal?: AbortSignal | undefined;
}

/** The calls that await their replies. */
export class Calls {
  private readonly core: Core;
  private readonly router: Router;
  private readonly replyIds: BriefIds;
  private readonly deadlines: Deadlines;
  /** The volley that the next call may join. */
  private open: Volley | undefined = undefined;
  private endOfTickPlanned = false;

  constructor(core: Core, router: Router) {
    this.core = core;
    this.router = router;
    this.replyIds = new BriefIds(core.prefix, core.names);
    this.deadlines = new Deadlines(core.clock, core.settings.callTimeout);
  }

  /** Takes `message` over. */
  call<Answer>(id: string, message: Message, firstOnly: boolean): Promise<Answer> {
    try {
      this.core.requireRunning();
      return this.send(this.open?.takes(id, firstOnly) ? this.open : this.openVolley(id, firstOnly), message);
    } catch (error) {
      return Promise.reject(error);
    }
  }

  /** The same, in a volley of its own. */
  callWith<Answer>({ timeout, signal }: CallOptions, id: string, message: Message): Promise<Answer> {
    const abort = (): void => volley.failAll(() => signal?.reason);
    const volley = new Volley(id, false, () => {
      if (timeout === undefined) this.deadlines.remove(volley);
      timer?.cancel();
      signal?.removeEventListener("abort", abort);
    });
    try {
      signal?.throwIfAborted();
      this.core.requireRunning();
      this.router.watch(id, volley.watcher);
    } catch (error) {
      return Promise.reject(error);
    }
    const expire = (seconds: number): void => volley.failAll(() => timeoutError(id, seconds));
    const timer = timeout === undefined ? undefined : this.core.clock.after(timeout, () => expire(timeout));
    if (timeout === undefined) this.enlist(volley);
    signal?.addEventListener("abort", abort);
    const answer = this.send<Answer>(volley, message);
    volley.close();
    return answer;
  }

  stop(): void {
    this.deadlines.stop();
  }

  private send<Answer>(volley: Volley, message: Message): Promise<Answer> {
    const { kernel } = this.core;
    let resolve!: Settle;
    let reject!: Settle;
    const answer = new Promise((onAnswer, onError) => {
      resolve = onAnswer;
      reject = onError;
    });
    const call = volley.add(this.replyIds.next(), kernel, resolve, reject);
    const question = append(message, call.id);
    const callee = volley.watcher.target;
    try {
      if (callee instanceof LocalPort) kernel.queue.push(callee, question);
      else this.router.send(volley.callee, question);
    } catch (error) {
      call.fail(error);
    }
    return answer as Promise<Answer>;
  }

  private openVolley(id: string, firstOnly: boolean): Volley {
    const volley = new Volley(id, firstOnly, this.deadlines.remove);
    this.router.watch(id, volley.watcher);
    this.open?.close();
    this.open = volley;
    this.enlist(volley);
    return volley;
  }

  private enlist(volley: Volley): void {
    this.deadlines.add(volley);
    if (this.endOfTickPlanned) return;
    this.endOfTickPlanned = true;
    this.core.clock.endOfTick(this.endTick);
  }

  private readonly endTick = (): void => {
    this.endOfTickPlanned = false;
    this.open?.close();
    this.open = undefined;
    if (this.core.phase === "running") this.deadlines.stamp();
  };
}

/** `push` would make room for sixteen more elements, so the common lengths are spelt out. */
function append(message: Message, last: string): Message {
  switch (message.length) {
    case 0:
      return [last];
    case 1:
      return [message[0], last];
    case 2:
      return [message[0], message[1], last];
    case 3:
      return [message[0], message[1], message[2], last];
    default:
      message.push(last);
      return message;
  }
}
