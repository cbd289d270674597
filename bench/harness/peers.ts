import { readFileSync } from "node:fs";
import { createRequire } from "node:module";
import { findCommand, startProgram } from "./program.js";
import { freePort, fromRoot, type Scope } from "./scope.js";
import { Missing } from "./suite.js";

/** Call in `start`: skips the contender unless this package of bench/peers is installed, and notes its version. */
export function needPeer(scope: Scope, name: string): void {
  try {
    const manifest = readFileSync(fromRoot(`bench/peers/node_modules/${name}/package.json`), "utf8");
    scope.versions[name] = JSON.parse(manifest).version;
  } catch {
    throw new Missing(name, "npm ci --prefix bench/peers");
  }
}

/** Loads a package of bench/peers. The build cannot see those, so the caller declares the little it uses. */
export function loadPeer<Exports>(name: string): Exports {
  return createRequire(fromRoot("bench/peers/package.json"))(name);
}

/** Starts nats-server on loopback, and gives its `nats://` URL. */
export async function startNats(scope: Scope, args: string[] = []): Promise<string> {
  const command = findCommand("nats-server", "apt-get install nats-server");
  const port = await freePort();
  const server = startProgram(scope, command, ["--addr", "127.0.0.1", "--port", String(port), ...args]);
  scope.versions["nats-server"] = (await server.printed(/Version:\s+(\S+)\s/))[1] as string;
  await server.printed(/Server is ready/);
  return `nats://127.0.0.1:${port}`;
}
