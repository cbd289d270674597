// The second process: a node that only listens. It knows nothing of the worker until it is asked to spawn one.
import { initialiseNode, NODE } from "aemp";

process.on("disconnect", () => process.exit());
await initialiseNode("127.0.0.1:0");
process.send?.(NODE());
