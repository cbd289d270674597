// The service that the files in this folder deploy. Every node runs one, and clients find them in the group "counter".
import { grpReg, rcv, SELF, snd } from "aemp";

const VERSION = 1;

export function start() {
  let count = 0;
  rcv(SELF(), "next", (reply) => snd(reply, ++count, VERSION));
  grpReg("counter", SELF());
}
