// Runs a block as it is written, and holds it to the output that the page shows.
import { spawnSync } from "node:child_process";
import { expect } from "vitest";
import { builtName } from "../../docs/project.ts";

/** Commands that run until they are interrupted, with what each prints once it is ready. */
const SERVERS = [
  [/\baemp run\b/, /^(?:[\d.]+:\d+|slave\/\S+)$/m],
  [/\baemp bus\b/, /listening on/],
  [/\baemp observe\b/, /^http:/m],
  [/^nats-server\b/, /Server is ready/],
];
const SERVER_ENDED = "a server ended";

const syntaxErrorOf = (code) => spawnSync("bash", ["-n"], { input: code, encoding: "utf8" }).stderr;

/** Splits a script wherever a prompt would come back. */
function commandsOf(code) {
  const commands = [];
  let pending = "";
  for (const line of code.split("\n")) {
    pending += `${line}\n`;
    if (line.endsWith("\\") || syntaxErrorOf(pending)) continue;
    if (!/^\s*(#.*)?\n$/.test(pending)) commands.push(pending);
    pending = "";
  }
  return commands;
}

/**
 * Types each command into one shell, and each must succeed. A server goes to the background, as if to a terminal of
 * its own, and must still be running at the end. `servers` adds to SERVERS, and `input` is each command's stdin.
 */
async function runShell(desk, { code }, { servers = [], input = "" }) {
  expect(syntaxErrorOf(code)).toBe("");
  const shell = desk.open("bash", "--norc", "-u", "-o", "pipefail");
  desk.write({ ".input": input });
  const stdin = `'${desk.folder}/.input'`;
  const deferred = [];
  const expectNoFailure = (what) => expect(shell.news.replace(/#\d+\n/g, ""), what + shell.transcript()).toBe("");
  for (const [index, written] of commandsOf(code).entries()) {
    const command = written.replace(/ &\n$/, "\n");
    const [, ready] = [...servers, ...SERVERS].find(([pattern]) => pattern.test(command)) ?? [];
    if (ready) {
      const [out, error] = [shell.stdout.length, shell.stderr.length];
      shell.stdin.write(`{ ${command} echo "${SERVER_ENDED} with $?" >&3; } <${stdin} &\n`);
      const isReady = () => ready.test(`${shell.stdout.slice(out)}\n${shell.stderr.slice(error)}`);
      const untilReady = () =>
        shell.until(`${command} to be ready`, () => isReady() || shell.news.includes(SERVER_ENDED));
      // After an "&", a reader's shell does not wait either.
      if (command === written) await untilReady();
      else deferred.push(untilReady);
    } else {
      shell.stdin.write(`{ ${command}} <${stdin} || echo "it failed with $?" >&3; echo "#${index}" >&3\n`);
      await shell.until(`${command} to end`, () => shell.news.includes(`#${index}\n`));
    }
    expectNoFailure(command);
  }
  for (const untilReady of deferred) await untilReady();
  expectNoFailure(code);
  // With no server left, the shell now ends, and output that never came need not be waited for.
  shell.stdin.end("wait\n");
  return shell;
}

/** What the comments at the ends of `console.log` lines say is printed. */
const commentedOutput = (code) => Array.from(code.matchAll(/console\.log\(.*; \/\/ (.*)/g), ([, text]) => text);

/**
 * A program must end by itself with status 0. One that starts a node and does not shut it down need only reach its last
 * line, and one that `isEndless` not even that. `as` gives the arguments of `initialiseNode` to a block that assumes a node.
 */
async function runProgram(desk, block, { as, isEndless = false, input = "", stderr = /^$/ }) {
  const file = builtName(block);
  const stays = as !== undefined || (block.code.includes("initialiseNode(") && !block.code.includes("shutdown("));
  desk.write({
    [file]: `${desk.read(file)}\nprocess.getBuiltinModule("node:fs").writeSync(3, "last line");\n`,
    "prelude.js": `import { initialiseNode } from "aemp"; await initialiseNode(...${JSON.stringify(as)});`,
  });
  const program = desk.open("node", ...(as ? ["--import", "./prelude.js"] : []), file);
  program.stdin.end(input);
  if (stays) await program.until("its last line", () => program.news !== "");
  else if (!isEndless) await program.until("its end", () => program.status !== undefined);

  const lines = commentedOutput(block.code);
  await program.until(`the lines ${JSON.stringify(lines)}`, () => holdsInOrder(program.stdout.split("\n"), lines));
  expectStillWell(program);
  expect(program.stderr).toMatch(stderr);
  return program;
}

function holdsInOrder(printed, expected) {
  let found = 0;
  for (const line of printed) if (line === expected[found]) found++;
  return found === expected.length;
}

/** Fails if the block has failed since `runBlock` returned. */
export function expectStillWell(terminal) {
  expect(terminal.status ?? 0, terminal.transcript()).toBe(0);
  expect(terminal.news, terminal.transcript()).not.toContain(SERVER_ENDED);
}

/** Resolves with the block's terminal. What it has left running stays until the test ends. */
export async function runBlock(desk, block, options = {}) {
  const terminal = await (block.kind === "sh" ? runShell : runProgram)(desk, block, options);
  if (block.output !== undefined) await terminal.prints(`${block.output}\n`);
  return terminal;
}
