import * as Aemp from "aemp/effect";
import { Effect, Schema, Stream } from "effect";

export const Anything = Schema.Array(Schema.Unknown);

/** Runs a generator as a scoped effect on `node`. */
export const runOn = (node, body) =>
  Effect.runPromise(Effect.gen(body).pipe(Effect.scoped, Effect.provideService(Aemp.AempNode, node)));

export const take = (mailbox, count) => Stream.runCollect(Stream.take(mailbox.messages, count));

export const wait = (promise) => Effect.promise(() => promise);
