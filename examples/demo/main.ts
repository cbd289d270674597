// Spawns a worker in another process, calls it, kills that process, and hears of it from a monitor.
import { fork } from "node:child_process";
import { cal, initialiseNode, mon, NODE, shutdown, spawn } from "aemp";
import { useThrowawayCluster } from "../throwaway-cluster.js";

useThrowawayCluster();

await initialiseNode("slave/demo");
console.log(`Process ${process.pid} is the node ${NODE()}.`);

const otherProcess = fork(new URL("./other-node.js", import.meta.url));
const otherNode = await new Promise<string>((resolve, reject) => {
  otherProcess.once("message", resolve);
  otherProcess.once("exit", () => reject(new Error("The second process ended before it was listening")));
});
console.log(`Process ${otherProcess.pid} is the node ${otherNode}.`);

const worker = spawn(otherNode, "worker::start", "Hello");
const death = new Promise<unknown[]>((resolve) => mon(worker, (...reason: unknown[]) => resolve(reason)));
console.log(`Spawned worker::start there as ${worker}, and set a monitor on it.`);

const [text, pid] = await cal(worker, "greet", "world");
console.log(`Called it over TLS. Process ${pid} answered: ${text}`);

console.log(`Killing process ${otherProcess.pid}.`);
otherProcess.kill("SIGKILL");
console.log(`The monitor fired: ${JSON.stringify(await death)}`);

await shutdown();
