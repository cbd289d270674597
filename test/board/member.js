// A process whose default node joins a seed, and which bridges a topic and a bus server to groups there.
import { initialiseNode } from "aemp";
import { bridgeTopic, publish, topic } from "aemp/board";
import { startBusServer } from "aemp/bus";

const [seed, secret] = process.argv.slice(2);
await initialiseNode({ noderef: "slave/", seeds: [seed], secret });
topic("t", ({ params }) => {
  if (params.ping) publish("t", { pong: params.ping });
});
bridgeTopic("t", "board");
console.log((await startBusServer({ port: 0, clusterGroup: "bus" })).port);
