import * as Effect from "effect/Effect";
import * as Queue from "effect/Queue";
import type * as Scope from "effect/Scope";
import * as Stream from "effect/Stream";
import type { Guard, Node, Port, Protocol } from "../api/index.js";
import type { NoProtocol } from "../api/types/protocol.js";
import { AempNode } from "./node.js";

/** A group's members, and how they differ from those in the stream's previous element. */
export interface Membership<M extends Protocol = NoProtocol> {
  readonly members: readonly Port<M>[];
  readonly added: readonly Port<M>[];
  readonly removed: readonly Port<M>[];
}

/** Keeps a local port in a group until the scope closes or the port dies. */
export function grpReg(group: string, port: string): Effect.Effect<void, never, AempNode | Scope.Scope> {
  return Effect.asVoid(guarded((node) => node.grpReg(group, port)));
}

/** A group's present members, then each change. Changes that come while the reader is busy are merged into one. */
export function grpMon<M extends Protocol = NoProtocol>(group: string): Stream.Stream<Membership<M>, never, AempNode> {
  return Stream.unwrap(
    Effect.gen(function* () {
      const node = yield* AempNode;
      // Only the fact that something changed is kept, so a slow reader costs no memory.
      const changed = yield* Queue.dropping<void>(1);
      Queue.offerUnsafe(changed, undefined);
      yield* guarded(() => node.grpMon(group, () => void Queue.offerUnsafe(changed, undefined)));
      let known: ReadonlySet<string> | undefined;
      return Stream.fromQueue(changed).pipe(
        Stream.flatMap(() => {
          const before = known;
          known = new Set(node.grpGet(group));
          const change = compare(before ?? new Set(), known);
          const isNews = before === undefined || change.added.length + change.removed.length > 0;
          return isNews ? Stream.succeed(change) : Stream.empty;
        }),
      );
    }),
  );
}

function compare(before: ReadonlySet<string>, now: ReadonlySet<string>): Membership {
  const members = [...now];
  return { members, added: members.filter((id) => !before.has(id)), removed: [...before].filter((id) => !now.has(id)) };
}

function guarded(start: (node: Node) => Guard): Effect.Effect<Guard, never, AempNode | Scope.Scope> {
  return Effect.acquireRelease(AempNode.useSync(start), (guard) => Effect.sync(() => guard.cancel()));
}
