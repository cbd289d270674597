import { fork, spawn } from "node:child_process";
import { once } from "node:events";
import * as fs from "node:fs";
import { dirname, join } from "node:path";
import { fileURLToPath } from "node:url";
import fc from "fast-check";
import { expect, onTestFinished, test } from "vitest";
import { readConfig, updateConfig } from "#src/node/config/file.js";
import { parseJsonc, rewriteJsonc } from "#src/node/config/jsonc.js";
import { decodeText } from "#src/node/config/text.js";
import { scratchConfig } from "./scratch.js";

const writer = fileURLToPath(new URL("writer.js", import.meta.url));
const value = { version: 1, secret: "pä//ss,}", mine: { list: [1, 2] } };
const clean = JSON.stringify(value, null, 2);
const setTls = (config) => Object.assign(config, { tls: "require" });
const seeded = { seed: 4040, numRuns: 500 };

test.each([
  ["a byte-order mark", `\ufeff${clean}`],
  ["UTF-16LE", Buffer.from(`\ufeff${clean}`, "utf16le")],
  ["UTF-16BE", Buffer.from(`\ufeff${clean}`, "utf16le").swap16()],
  ["UTF-16 with no mark", Buffer.from(clean, "utf16le")],
  ["CRLF", clean.replaceAll("\n", "\r\n")],
  ["comments", `// mine\n${clean.replace(":", "/* here */:")} // end`],
  ["trailing commas", clean.replace(/(\S)(\n *[\]}])/g, "$1,$2")],
])("a file with %s reads and updates like a clean one", async (_, contents) => {
  const path = scratchConfig(contents);
  expect(await readConfig(path)).toEqual(value);
  await updateConfig(path, setTls);
  expect(await readConfig(path)).toEqual({ ...value, tls: "require" });
  expect(fs.statSync(path).mode & 0o777).toBe(0o600);
  expect(fs.readdirSync(dirname(path))).toEqual(["config.json"]);
});

test("comments survive changes and deletions beside them", async () => {
  const path = scratchConfig('// head\n{\n  "version": 1, // one\n  "a": 1,\n  // about b\n  "b": 2,\n  "c": 3\n}\n');
  await updateConfig(path, (config) => Object.assign(config, { a: undefined, b: 5, c: undefined }));
  expect(fs.readFileSync(path, "utf8")).toBe('// head\n{\n  "version": 1, // one\n  // about b\n  "b": 5\n}\n');
});

test.each([
  [Buffer.from('{\n"secret": "pä"}', "latin1"), "line 2 is not UTF-8"],
  ['{"a": 1 "b": 2}', ":1:9: comma expected"],
  [`//\n${"[".repeat(200_000)}`, "nested too deeply"],
  [" ".repeat(5_000_000), "larger than"],
])("a bad file is refused and never overwritten (%#)", async (contents, message) => {
  const path = scratchConfig(contents);
  await expect(updateConfig(path, setTls)).rejects.toThrow(message);
  expect(fs.readFileSync(path).equals(Buffer.from(contents))).toBe(true);
});

test("a symbolic link stays one, even before its target exists", async () => {
  const path = scratchConfig();
  fs.symlinkSync("dotfiles/aemp.json", path);
  await updateConfig(path, setTls);
  await updateConfig(path, (config) => Object.assign(config, { a: 1 }));
  expect(fs.readlinkSync(path)).toBe("dotfiles/aemp.json");
  expect(await readConfig(join(dirname(path), "dotfiles/aemp.json"))).toEqual({ version: 1, tls: "require", a: 1 });
});

test("processes that start together agree on a secret and lose no update", async () => {
  const path = scratchConfig();
  const children = Array.from({ length: 4 }, () => fork(writer, ["race", path], { execArgv: [] }));
  await Promise.all(children.map((child) => once(child, "message")));
  for (const child of children) child.send("go");
  const secrets = await Promise.all(children.map(async (child) => (await once(child, "message"))[0]));
  const { secret, count } = await readConfig(path);
  expect(secrets).toEqual([secret, secret, secret, secret]);
  expect(count).toBe(40);
});

async function holdLock(path) {
  const child = spawn(process.execPath, [writer, "hold", path]);
  onTestFinished(() => void child.kill("SIGKILL"));
  await once(child.stdout, "data");
  return { child, draft: join(`${path}.lock`, fs.readdirSync(`${path}.lock`)[0]) };
}

test("a writer killed with half a draft leaves the old file whole, and its lock is broken", async () => {
  const path = scratchConfig(clean);
  const { child, draft } = await holdLock(path);
  fs.writeFileSync(draft, '{"half');
  child.kill("SIGKILL");
  await once(child, "exit");
  expect(fs.readFileSync(path, "utf8")).toBe(clean);
  expect(await updateConfig(path, setTls)).toEqual({ ...value, tls: "require" });
  expect(fs.readdirSync(dirname(path))).toEqual(["config.json"]);
});

test("a stalled writer that lost its lock starts again and overwrites nothing", async () => {
  const path = scratchConfig(clean);
  const { child, draft } = await holdLock(path);
  fs.utimesSync(draft, 0, 0);
  await updateConfig(path, setTls);
  child.stdin.end();
  await once(child, "exit");
  expect(await readConfig(path)).toEqual({ ...value, tls: "require", slow: true });
});

const key = fc.constantFrom("a", "b", "c", "é", "__proto__", "constructor", "");
const json = fc
  .dictionary(key, fc.oneof(fc.jsonValue({ maxDepth: 2 }), fc.dictionary(key, fc.nat())))
  .map((object) => JSON.stringify(object));

test("a rewrite holds exactly the new values, and keeps the comment", () => {
  fc.assert(
    fc.property(json, json, fc.constantFrom(0, 2, "\t"), (before, after, indent) => {
      const text = `// mine\n${JSON.stringify(JSON.parse(before), null, indent)}`;
      const rewritten = rewriteJsonc(text, parseJsonc(text, "f"), JSON.parse(after));
      expect(parseJsonc(rewritten, "f")).toEqual(JSON.parse(after));
      expect(rewritten).toMatch(/^\/\/ mine\n/);
    }),
    seeded,
  );
});

test("a file cut at any point is refused, never half read", () => {
  for (let length = 1; length < clean.length; length++) {
    expect(() => parseJsonc(clean.slice(0, length), "f")).toThrow(/^f:\d+:\d+: /);
  }
});

test("mutated bytes give a value or an error that names the place", () => {
  fc.assert(
    fc.property(fc.array(fc.tuple(fc.nat(), fc.nat(255)), { maxLength: 4 }), (mutations) => {
      const bytes = Buffer.from(`${clean} // note`);
      for (const [position, byte] of mutations) bytes[position % bytes.length] = byte;
      try {
        parseJsonc(decodeText(bytes), "f");
      } catch (error) {
        expect(error.message).toMatch(/^f:\d+:\d+: [\w ;\\]+$|as UTF-8$/);
      }
    }),
    seeded,
  );
});
