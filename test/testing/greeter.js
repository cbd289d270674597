import { rcv, SELF, snd } from "aemp";

// Real time that differs from run to run, which must not show in a trace.
await new Promise((resolve) => setTimeout(resolve, Math.random() * 30));

export function start(greeting) {
  rcv(SELF(), "greet", (name, reply) => snd(reply, `${greeting}, ${name}`));
}
