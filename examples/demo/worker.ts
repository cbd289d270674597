import { rcv, SELF, snd } from "aemp";

/** Found by `spawn` as "worker::start", and run with the new port as `SELF()`. */
export function start(greeting: string): void {
  rcv(SELF(), "greet", (name: string, reply: string) => snd(reply, `${greeting}, ${name}!`, process.pid));
}
