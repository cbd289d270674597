// Preloaded into the processes of the core suite. It adds the command "observe", which turns all that watches a node
// on or off. The same processes then run both ways, and the luck of their compilation is no part of the difference.
import { subscribe } from "node:diagnostics_channel";
import { serveMetrics, type WebServer } from "aemp/observer";
import { Kernel, type Tap } from "../../src/kernel/kernel.js";
import type { Answer, Question } from "../harness/serve.js";

// Subscribed once, since each change of subscribers throws compiled code away. With no tap, no death is published.
for (const name of ["aemp:link:up", "aemp:link:down", "aemp:death"]) subscribe(name, () => {});

// A node's counters cannot be turned off, so their hold on the kernel is taken here.
const { tap } = Kernel.prototype;
const attachers: (() => () => void)[] = [];
Kernel.prototype.tap = function (this: Kernel, watcher: Tap) {
  attachers.push(() => tap.call(this, watcher));
  return () => {};
};

let detachers: (() => void)[] = [];
let server: WebServer | undefined;

async function observe(isOn: boolean): Promise<string | undefined> {
  for (const detach of detachers) detach();
  detachers = [];
  if (!isOn) return undefined;
  if (attachers.length === 0) throw new Error("the counters no longer tap the kernel, so they cannot be switched");
  server ??= await serveMetrics({ port: 0 });
  detachers = attachers.map((attach) => attach());
  return server.url;
}

const { emit } = process;
process.emit = function (this: NodeJS.Process, ...event: unknown[]): boolean {
  const question = event[1] as Question | undefined;
  if (event[0] !== "message" || question?.command !== "observe") return Reflect.apply(emit, this, event);
  void observe(question.args[0] === true).then((result) =>
    process.send?.({ id: question.id, result } satisfies Answer),
  );
  return true;
} as typeof emit;
