import type { Kernel } from "../../kernel/kernel.js";
import { LocalPort, type Message } from "../../kernel/port.js";
import type { Reason } from "../../kernel/reason.js";
import { PASSIVE, Watcher } from "../../kernel/watcher.js";
import { deathError } from "./errors.js";

const NORMAL: Reason = [];

export type Settle = (outcome: unknown) => void;

/** A call is its own reply port, which spares it a handler and a copy of the reply. */
export class Call extends LocalPort {
  /** Set until the call is settled. */
  volley: Volley | undefined;
  older: Call | undefined;
  newer: Call | undefined;
  private readonly resolve: Settle;
  private readonly reject: Settle;

  constructor(id: string, kernel: Kernel, volley: Volley, resolve: Settle, reject: Settle) {
    super(id, kernel, undefined);
    this.volley = volley;
    this.older = undefined;
    this.newer = undefined;
    this.resolve = resolve;
    this.reject = reject;
  }

  /** It runs no code of the user's, and switching ports has a price. */
  override get self(): undefined {
    return undefined;
  }

  override handle(answer: Message): void {
    const firstOnly = this.volley?.firstOnly;
    this.finish();
    this.resolve(firstOnly ? answer[0] : answer);
  }

  /** The reply port can be killed too, by the callee or by a shutdown. */
  override ended(reason: Reason): void {
    if (this.volley !== undefined) this.failInTurn(this.volley.callee, reason);
  }

  fail(error: unknown): void {
    this.finish();
    this.reject(error);
  }

  private failInTurn(callee: string, reason: Reason): void {
    this.kernel.defer(() => this.fail(deathError(callee, reason)));
  }

  private finish(): void {
    this.volley?.remove(this);
    this.kernel.end(this, NORMAL);
  }
}

/** Calls made to one port in one tick, with no other call between. They share a watcher and a deadline. */
export class Volley {
  readonly callee: string;
  /** Whether the callers want only the reply's first element. */
  readonly firstOnly: boolean;
  readonly watcher: Watcher;
  /** Kept by `Deadlines`. */
  deadline: number | undefined = undefined;
  older: Volley | undefined = undefined;
  newer: Volley | undefined = undefined;
  private readonly onDone: (volley: Volley) => void;
  private oldestCall: Call | undefined = undefined;
  private newestCall: Call | undefined = undefined;
  private closed = false;

  /** `onDone` is called once the volley is closed and all its calls are settled. */
  constructor(callee: string, firstOnly: boolean, onDone: (volley: Volley) => void) {
    this.callee = callee;
    this.firstOnly = firstOnly;
    this.onDone = onDone;
    this.watcher = new Watcher(PASSIVE, (reason) => this.failAll(() => deathError(callee, reason)));
  }

  /** A watcher with no target has fired or is about to, and the name may have a new holder by now. */
  takes(callee: string, firstOnly: boolean): boolean {
    return callee === this.callee && firstOnly === this.firstOnly && this.watcher.target !== undefined;
  }

  add(replyId: string, kernel: Kernel, resolve: Settle, reject: Settle): Call {
    const call = new Call(replyId, kernel, this, resolve, reject);
    kernel.ports.add(replyId, call);
    call.older = this.newestCall;
    if (this.newestCall === undefined) this.oldestCall = call;
    else this.newestCall.newer = call;
    this.newestCall = call;
    return call;
  }

  remove(call: Call): void {
    const { older, newer } = call;
    call.volley = call.older = call.newer = undefined;
    if (older === undefined) this.oldestCall = newer;
    else older.newer = newer;
    if (newer === undefined) this.newestCall = older;
    else newer.older = older;
    if (this.closed) this.endIfEmpty();
  }

  /** No more calls will be added. */
  close(): void {
    this.closed = true;
    this.endIfEmpty();
  }

  failAll(error: () => unknown): void {
    while (this.oldestCall !== undefined) this.oldestCall.fail(error());
  }

  private endIfEmpty(): void {
    if (this.oldestCall !== undefined) return;
    this.watcher.cancel();
    this.onDone(this);
  }
}
