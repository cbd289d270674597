// Each command does one job at a given size, checks the result, and gives the seconds that it took.
import { cal, grpGet, grpMon, grpPick, grpReg, initialiseNode, kil, mon, port, rcv, snd } from "aemp";
import { expectNumber, Sequence } from "../core/workload.js";
import { serve, timed } from "../harness/serve.js";

let receiver: string;

async function listen(): Promise<string> {
  await initialiseNode("127.0.0.1:0");
  let sequence = new Sequence();
  return rcv(port(), {
    tick: (number: number) => sequence.check(number),
    count: (reply: string) => {
      snd(reply, sequence.received);
      sequence = new Sequence();
    },
    length: (payload: { length: number }, reply: string) => snd(reply, payload.length),
    port: (reply: string) => snd(reply, port()),
  });
}

async function connect(address: string): Promise<void> {
  receiver = address;
  await initialiseNode("slave/");
  await cal(receiver, "count");
}

/** Resolves once the function that `start` is given has been called with each number below `count`, in order. */
function inSequence(count: number, start: (check: (number: number) => void) => void): Promise<void> {
  const sequence = new Sequence();
  return new Promise((resolve) => start((number) => sequence.check(number) + 1 === count && resolve()));
}

async function ports(count: number): Promise<void> {
  let last = "";
  await inSequence(count, (check) => {
    const all = Array.from({ length: count }, () => port(check));
    for (const [number, id] of all.entries()) snd(id, number);
    for (last of all) kil(last);
  });
  await new Promise((resolve) => mon(last, resolve));
}

async function monitors(count: number): Promise<void> {
  const [watched] = await cal(receiver, "port");
  await inSequence(count, (check) => {
    const doomed = Array.from({ length: count }, () => mon(watched, () => check(-1)));
    for (let number = 0; number < count; number++) mon(watched, () => check(number));
    for (const guard of doomed) guard.cancel();
    kil(watched);
  });
}

async function backlog(count: number): Promise<void> {
  for (let number = 0; number < count; number++) snd(receiver, "tick", number, "hello world");
  expectNumber((await cal(receiver, "count"))[0], count);
}

function carry(payload: { length: number }): Promise<number> {
  return timed(async () => expectNumber((await cal(receiver, "length", payload))[0], payload.length));
}

async function members(count: number): Promise<void> {
  let watch = { cancel: (): void => {} };
  const all = Array.from({ length: count }, () => port());
  for (const id of all) grpReg("scale", id);
  expectNumber(new Set(all.map(() => grpPick("scale"))).size, count);
  await new Promise<void>((resolve) => {
    watch = grpMon("scale", (now) => now.length === 0 && resolve());
    for (const id of all) kil(id);
  });
  watch.cancel();
  expectNumber(grpGet("scale").length, 0);
}

serve({
  listen,
  connect,
  ports: (count: number) => timed(() => ports(count)),
  monitors: (count: number) => timed(() => monitors(count)),
  backlog: (count: number) => timed(() => backlog(count)),
  members: (count: number) => timed(() => members(count)),
  bytes: (count: number) => carry(Buffer.alloc(count, 1)),
  rows: (count: number) => carry(Array.from({ length: count }, (_, id) => ({ id, name: "a row" }))),
});
