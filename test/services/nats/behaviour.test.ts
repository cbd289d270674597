import { describe } from "vitest";
import { behaviour } from "../../behaviour/behaviour.js";
import { sharedServers } from "./servers.js";

describe("over a cluster of three NATS servers", () => {
  const nats = sharedServers(3);
  behaviour(async () => nats.cluster().join);
});
