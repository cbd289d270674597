// A node that the queue can spawn workers on. It lasts as long as the process that forked it.
import { initialiseNode, NODE, shutdown } from "aemp";

process.once("disconnect", () => shutdown());
await initialiseNode("127.0.0.1:0");
process.send?.(NODE());
