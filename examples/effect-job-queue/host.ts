// A node that runs workers for the queue whose noderef it is given, until it loses that node.
import { expose } from "aemp";
import * as Aemp from "aemp/effect";
import { Effect, Schema, Stream } from "effect";
import { HOSTS, WorkerMessage } from "./protocol.js";

const worker = Aemp.spawnable(WorkerMessage, (self) =>
  Stream.runForEach(self.messages, ([, job, reply]) => Effect.delay(Aemp.snd(reply, job * job), "50 millis")),
);
expose({ worker });

const queueNode = process.argv[2];
if (queueNode === undefined) throw new Error("main.js starts this program, with its own noderef as the argument");

await Effect.gen(function* () {
  const queueEnded = yield* Aemp.mon(queueNode);
  const presence = yield* Aemp.port(Schema.Never);
  yield* Aemp.grpReg(HOSTS, presence.id);
  yield* Effect.ignore(queueEnded);
}).pipe(Effect.scoped, Effect.provide(Aemp.layer({ noderef: "127.0.0.1:0", seeds: [queueNode] })), Effect.runPromise);
