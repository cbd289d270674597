import { writeFile } from "node:fs/promises";
import type { Session } from "node:inspector/promises";

export interface Question {
  id: number;
  command: string;
  args: unknown[];
}

/** The answer with ID 0 says that the child is ready. */
export interface Answer {
  id: number;
  result?: unknown;
  error?: string;
}

type Commands = Record<string, (...args: never[]) => unknown>;

function profilerCommands(): Commands {
  let session: Session;
  return {
    async startProfile() {
      session = new (await import("node:inspector/promises")).Session();
      session.connect();
      await session.post("Profiler.enable");
      await session.post("Profiler.start");
    },
    async writeProfile(path: string) {
      await writeFile(path, JSON.stringify((await session.post("Profiler.stop")).profile));
    },
  };
}

/** The child's side of `startChild`: answers its `ask`, and exits with the parent. */
export function serve(commands: Commands): void {
  if (!process.send) throw new Error("This script is part of the benchmark: start it with npm run bench");
  const answer = (message: Answer): unknown => process.send?.(message);
  const all = { ...profilerCommands(), ...commands };
  process.on("disconnect", () => process.exit());
  process.on("message", async ({ id, command, args }: Question) => {
    try {
      const run = all[command];
      if (!run) throw new Error("no such command");
      answer({ id, result: await run(...(args as never[])) });
    } catch (error) {
      answer({ id, error: error instanceof Error ? (error.stack ?? error.message) : String(error) });
    }
  });
  answer({ id: 0 });
}

/** The seconds that `work` takes. */
export async function timed(work: () => unknown): Promise<number> {
  const start = performance.now();
  await work();
  return (performance.now() - start) / 1000;
}
