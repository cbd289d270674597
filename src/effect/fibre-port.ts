// An Effect run as a port: the fibre and the port end together.
import * as Cause from "effect/Cause";
import * as Effect from "effect/Effect";
import * as Exit from "effect/Exit";
import * as Queue from "effect/Queue";
import type * as Scope from "effect/Scope";
import { checkFunction } from "../api/arguments.js";
import { currentNode } from "../api/default-node.js";
import { type Port, SELF } from "../api/index.js";
import { checkMailbox, type Mailbox, type MailboxOptions, type MessageSchema, openMailbox } from "./mailbox.js";
import { AempNode, runOn } from "./node.js";
import { reasonOf } from "./reason.js";

/**
 * Runs `body` in a fibre and a scope of its own, as a new port. Killing the port interrupts the fibre, and the fibre's
 * failure becomes the port's kill reason. The fibre is interrupted when the enclosing scope closes.
 */
export function forkPort<S extends MessageSchema, R>(
  schema: S,
  body: (self: Mailbox<S>) => Effect.Effect<unknown, unknown, R>,
  options?: MailboxOptions,
): Effect.Effect<Port<S["Encoded"]>, never, AempNode | Scope.Scope | R> {
  return AempNode.use((node) => {
    const capacity = checkMailbox(schema, options);
    checkFunction("the body of forkPort", body as unknown);
    const id = node.port();
    const life = live(id, schema, capacity, body);
    return Effect.as(Effect.forkScoped(life, { startImmediately: true, uninterruptible: true }), id);
  }).pipe(Effect.uninterruptible);
}

/**
 * An init function, to export or to `expose`, that runs `body` as the spawned port in the way of `forkPort`.
 * `body` gets the arguments of `spawn` after its mailbox.
 */
export function spawnable<S extends MessageSchema, Args extends unknown[]>(
  schema: S,
  body: (self: Mailbox<S>, ...args: Args) => Effect.Effect<unknown, unknown, AempNode | Scope.Scope>,
  options?: MailboxOptions,
): (...args: Args) => void {
  const capacity = checkMailbox(schema, options);
  checkFunction("the body of spawnable", body as unknown);
  return (...args) => {
    // The init function is the last place where SELF() can be trusted: fibres share their scheduler's context.
    const life = live(SELF(), schema, capacity, (self) => body(self, ...args));
    runOn(currentNode().node, life);
  };
}

/** The whole life of the port `id`. It takes the port over before its first pause, so no message finds it unready. */
function live<S extends MessageSchema, R>(
  id: string,
  schema: S,
  capacity: number,
  body: (self: Mailbox<S>) => Effect.Effect<unknown, unknown, R>,
): Effect.Effect<void, never, AempNode | Exclude<R, Scope.Scope>> {
  return Effect.gen(function* () {
    const node = yield* AempNode;
    const fibre = yield* Effect.fiber;
    const queue = yield* Queue.bounded<unknown[], Cause.Done>(capacity);
    const self = openMailbox<S, never>(node, id, schema, queue);
    let killed = false;
    // Unlike `mon`, this leaves a failure that nothing else monitors to be logged.
    node.monGuard(id, () => {
      killed = true;
      fibre.interruptUnsafe();
      Queue.shutdownUnsafe(queue);
    });
    const end = (exit: Exit.Exit<unknown, unknown>): Effect.Effect<void> => {
      if (!killed) return Effect.sync(() => node.kil(id, ...reasonOf(exit)));
      if (Exit.isSuccess(exit) || Cause.hasInterruptsOnly(exit.cause)) return Effect.void;
      return Effect.logError(`the fibre of ${id} failed after that port was killed`, exit.cause);
    };
    yield* Effect.suspend(() => body(self)).pipe(Effect.scoped, Effect.interruptible, Effect.onExit(end), Effect.exit);
  }).pipe(Effect.uninterruptible);
}
