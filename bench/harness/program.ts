import { type ChildProcess, type StdioOptions, spawn } from "node:child_process";
import { accessSync, constants } from "node:fs";
import { delimiter, join } from "node:path";
import { atExit, type Scope } from "./scope.js";
import { Missing } from "./suite.js";

const KEPT_OUTPUT_CHARACTERS = 4000;

export interface Program {
  process: ChildProcess;
  /** Settles as `promise` does, unless the program ends first: that rejects, with its last output. */
  whileAlive<T>(promise: Promise<T>): Promise<T>;
  /** Resolves once the program has printed a match on either stream. */
  printed(pattern: RegExp): Promise<RegExpMatchArray>;
}

/** The path of an installed command. Debian puts servers in /usr/sbin, which only root has on its PATH. */
export function findCommand(command: string, howToInstall: string): string {
  for (const folder of [...(process.env.PATH ?? "").split(delimiter), "/usr/sbin"]) {
    try {
      accessSync(join(folder, command), constants.X_OK);
      return join(folder, command);
    } catch {}
  }
  throw new Missing(command, howToInstall);
}

/** Starts any program in the scope's folder and environment. It is killed when the scope or this process ends. */
export function startProgram(scope: Scope, command: string, args: string[], stdio: StdioOptions = "pipe"): Program {
  const child = spawn(command, args, { cwd: scope.folder, env: scope.env, stdio });
  let output = "";
  const watchers = new Set<() => void>();
  for (const stream of [child.stdout, child.stderr]) {
    stream?.setEncoding("utf8").on("data", (text: string) => {
      output += text;
      for (const watcher of watchers) watcher();
      output = output.slice(-KEPT_OUTPUT_CHARACTERS);
    });
  }
  // A write to a program that has ended is reported as that end.
  child.stdin?.on("error", () => {});
  const ended = new Promise<Error>((resolve) => {
    child.on("error", resolve);
    child.on("close", (code, signal) => resolve(new Error(`${command} ended (${signal ?? code})\n${output}`.trim())));
  });
  const kill = (): boolean => child.kill("SIGKILL");
  const forget = atExit(kill);
  scope.defer(async () => {
    forget();
    kill();
    await ended;
  });
  const whileAlive = <T>(promise: Promise<T>): Promise<T> =>
    Promise.race([promise, ended.then((error) => Promise.reject(error))]);
  const printed = (pattern: RegExp): Promise<RegExpMatchArray> =>
    whileAlive(
      new Promise((resolve) => {
        const watcher = (): void => {
          const match = output.match(pattern);
          if (!match) return;
          watchers.delete(watcher);
          resolve(match);
        };
        watchers.add(watcher);
        watcher();
      }),
    );
  return { process: child, whileAlive, printed };
}
