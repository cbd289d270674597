import { text } from "node:stream/consumers";
import { cal, expose, SELF, snd } from "aemp";
import { actor, ask, createReadable, createWritable, listChildren, pool, proc, started, supervise } from "aemp/actors";

const top = supervise({ children: [{ name: "one", start: () => actor({ handlers: { get: () => 1 } }) }] });
await started(top);
console.log("actor", await ask((await listChildren(top))[0].port, "get"));

const greeter = proc(async ({ receive }) => snd((await receive("greet", 600))[1], "hello"));
console.log("proc", ...(await cal(greeter, "greet")));

expose({ doubler: () => actor({ port: SELF(), handlers: { double: (_, number) => 2 * number } }) });
console.log("pool", await ask(pool({ name: "::doubler", size: 2 }), "double", 21));

const readable = createReadable();
createWritable(readable.port).end("bytes");
console.log("stream", await text(readable));
