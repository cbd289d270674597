import { describe } from "vitest";
import { joined, member, slaveOf } from "../global/support.js";
import { behaviour } from "./behaviour.js";

// The same tests run over NATS in test/services/nats.
describe.each([
  ["over TCP", joined],
  ["through a relay", slaveOf],
])("%s", (_, join) => {
  behaviour(async () => {
    const seed = await member();
    return (options) => join(seed, options);
  });
});
