import { once } from "node:events";
import { closeSync, openSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import type { Readable, Writable } from "node:stream";
import {
  type Contender,
  findCommand,
  fromRoot,
  Missing,
  type Scope,
  type Suite,
  startProgram,
  timed,
} from "../harness/index.js";

const LINES = 1_000_000;
const PLAIN = ["--input", "STDIN", "--output", "STDOUT"];
/** Keeps every line, but has to look inside each, so the lines are parsed into objects and written afresh. */
const KEY_FILTER = ["--filter", "Key", "--filter_options", '{"key": "host", "match": "^web", "match_type": "regex"}'];

type CommandLine = () => string[];

const ours = (args: string[]): CommandLine => {
  return () => [process.execPath, fromRoot("dist/aemp-cli/message-pass.js"), ...PLAIN, ...args];
};
const jq = (program: string): CommandLine => {
  return () => [findCommand("jq", "apt-get install jq"), "-c", program];
};
// By its path, since under npm the name may mean our own command.
const perl = (args: string[]): CommandLine => {
  return () => {
    try {
      if (/^#!.*perl/.test(readFileSync("/usr/bin/message-pass", "latin1")))
        return ["/usr/bin/message-pass", ...PLAIN, ...args];
    } catch {}
    throw new Missing("Perl's message-pass", "apt-get install libmessage-passing-perl");
  };
};

/** Log lines of about 130 bytes, spaced as Python writes them, so that each has to be rewritten. */
function writeLines(scope: Scope): { path: string; count: number } {
  const path = join(scope.folder, "lines.json");
  const count = scope.quick ? LINES / 100 : LINES;
  const line = (n: number): string =>
    `{"n": ${n}, "host": "web${n % 20}", "level": "info", "message": "GET /orders/${n * 7} done", "seconds": 0.${n % 997}5, "tags": ["shop", "eu"]}\n`;
  writeFileSync(path, Array.from({ length: count }, (_, n) => line(n)).join(""));
  return { path, count };
}

/** Runs a command to its end, and checks that every line came out. */
async function pass(
  scope: Scope,
  [command, ...args]: string[],
  input: number | ((stdin: Writable) => Promise<void>),
  expected: number,
): Promise<void> {
  const { process: child } = startProgram(scope, command as string, args, [
    typeof input === "number" ? input : "pipe",
    "pipe",
    "inherit",
  ]);
  let lines = 0;
  // The harness would search all this for patterns.
  (child.stdout as Readable).removeAllListeners("data").on("data", (text: string) => {
    for (let at = text.indexOf("\n"); at >= 0; at = text.indexOf("\n", at + 1)) lines++;
  });
  const [[code]] = await Promise.all([
    once(child, "close"),
    typeof input === "number" || input(child.stdin as Writable),
  ]);
  if (code !== 0 || lines !== expected) throw new Error(`exit status ${code}, and ${lines} lines of ${expected}`);
}

function speed(name: string, commandLine: CommandLine): Contender {
  return {
    name,
    async start(scope) {
      const command = commandLine();
      const { path, count } = writeLines(scope);
      return async () => {
        const file = openSync(path, "r");
        return count / (await timed(() => pass(scope, command, file, count)).finally(() => closeSync(file)));
      };
    },
  };
}

function memory(name: string, commandLine: CommandLine, repeats: number): Contender {
  return {
    name,
    async start(scope) {
      const report = join(scope.folder, "peak");
      const command = [findCommand("time", "apt-get install time"), "-f", "%M", "-o", report, ...commandLine()];
      const { path, count } = writeLines(scope);
      const bytes = readFileSync(path);
      async function feed(stdin: Writable): Promise<void> {
        for (let left = repeats; left > 0; left--) await new Promise((resolve) => stdin.write(bytes, resolve));
        stdin.end();
      }
      return async () => {
        await pass(scope, command, feed, count * repeats);
        return (Number(readFileSync(report, "utf8")) * 1024) / 1e6;
      };
    },
  };
}

const SPEED = { unit: "lines/s", higherIsBetter: true, warmUp: false, maxRounds: 3 };
const TEN_TIMES = "message-pass, ten million lines";

export default {
  title: "Event pipelines",
  works: [
    {
      ...SPEED,
      name: "lines",
      title: "A million JSON lines from STDIN to STDOUT, start-up included",
      contenders: [speed("message-pass", ours([])), speed("Perl message-pass", perl([])), speed("jq -c .", jq("."))],
      targets: [
        { versus: "Perl message-pass", floor: 10 },
        { versus: "jq -c .", floor: 1 },
      ],
    },
    {
      ...SPEED,
      name: "filtered-lines",
      title: "The same through a filter that matches a field",
      contenders: [
        speed("message-pass", ours(KEY_FILTER)),
        speed("Perl message-pass", perl(KEY_FILTER)),
        speed("jq -c select", jq('select(.host | startswith("web"))')),
      ],
    },
    {
      name: "pipeline-memory",
      title: "Peak resident memory, for a million lines and for ten million",
      unit: "MB",
      higherIsBetter: false,
      warmUp: false,
      maxRounds: 1,
      contenders: [memory("message-pass", ours([]), 1), memory(TEN_TIMES, ours([]), 10)],
      targets: [{ floor: 150 }, { of: TEN_TIMES, floor: 150 }],
    },
  ],
} satisfies Suite;
