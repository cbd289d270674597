// Usage: node client.js NAME SEED...
import { createInterface } from "node:readline";
import { setTimeout as sleep } from "node:timers/promises";
import { cal, grpPick, initialiseNode, mon, nodeOf, type Port, port, rcv, shutdown, synced } from "aemp";
import { type Client, SERVERS, type Server } from "./protocol.js";

const RETRY_MILLISECONDS = 200;

const [name, ...seeds] = process.argv.slice(2);
if (name === undefined || seeds.length === 0) {
  console.error("Usage: node client.js NAME SEED..., as in: node client.js ann 127.0.0.1:4040");
  process.exit(2);
}
await initialiseNode("slave/", ...seeds);
await synced();

// What others type must not steer this terminal.
const me = rcv(port<Client>(), "line", (text) => console.log(text.replace(/\p{Cc}/gu, " ")));
let leaving = false;
let server = join();

/** Joins the server that this name hashes to, and another whenever that is lost. */
async function join(): Promise<Port<Server>> {
  for (; ; await sleep(RETRY_MILLISECONDS)) {
    const picked = grpPick<Server>(SERVERS, name);
    if (picked === undefined || !(await succeeds(cal(picked, "join", me)))) continue;
    console.log(`* joined ${nodeOf(picked)}`);
    mon(picked, () => {
      if (leaving) return;
      console.log(`* lost ${nodeOf(picked)}`);
      server = join();
    });
    return picked;
  }
}

function succeeds(call: Promise<unknown>): Promise<boolean> {
  return call.then(
    () => true,
    () => false,
  );
}

for await (const text of createInterface({ input: process.stdin })) {
  // A line that a dying server did not confirm is said again, so it may be heard twice.
  while (!(await succeeds(cal(await server, "say", `${name}: ${text}`)))) await sleep(RETRY_MILLISECONDS);
}
leaving = true;
await shutdown();
// A search for a server may still be under way.
process.exit();
