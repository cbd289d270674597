import { fileURLToPath } from "node:url";
import { type Program, startProgram } from "./program.js";
import type { Scope } from "./scope.js";
import type { Answer, Question } from "./serve.js";

export interface ChildOptions {
  args?: string[];
  nodeFlags?: string[];
  /** Names this process's CPU profile under `--profile`. Without it none is taken. */
  profileAs?: string;
}

export interface Child extends Pick<Program, "whileAlive"> {
  pid: number;
  /** Runs one of the commands that the script gave to `serve`. Arguments and result are JSON values. */
  ask<Result = number>(command: string, ...args: unknown[]): Promise<Result>;
}

/** Runs a script in its own Node process, and resolves once the script has called `serve`. */
export async function startChild(scope: Scope, script: URL, options: ChildOptions = {}): Promise<Child> {
  const { args = [], nodeFlags = [], profileAs } = options;
  const argv = [...nodeFlags, fileURLToPath(script), ...args];
  const program = startProgram(scope, process.execPath, argv, ["ignore", "pipe", "pipe", "ipc"]);
  const waiting = new Map<number, (answer: Answer) => void>();
  let lastId = 0;
  program.process.on("message", (answer: Answer) => {
    waiting.get(answer.id)?.(answer);
    waiting.delete(answer.id);
  });
  const answerTo = (id: number): Promise<Answer> =>
    program.whileAlive(new Promise((resolve) => waiting.set(id, resolve)));
  const ask = async <Result>(command: string, ...commandArgs: unknown[]): Promise<Result> => {
    const question: Question = { id: ++lastId, command, args: commandArgs };
    program.process.send(question, () => {});
    const { error, result } = await answerTo(question.id);
    if (error !== undefined) throw new Error(`${command}: ${error}`);
    return result as Result;
  };
  await answerTo(0);
  if (profileAs && scope.profilePrefix) {
    const path = `${scope.profilePrefix}-${profileAs}.cpuprofile`;
    await ask("startProfile");
    scope.defer(() =>
      ask("writeProfile", path).then(
        () => console.error(`wrote ${path}`),
        (error: Error) => console.error(`could not write ${path}: ${error.message}`),
      ),
    );
  }
  return { pid: program.process.pid as number, ask, whileAlive: program.whileAlive };
}
