// Real processes, since what matters here is how Node itself loads modules and ends a program.
import { execFile } from "node:child_process";
import { mkdirSync, mkdtempSync, rmSync, symlinkSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { dirname, join } from "node:path";
import { fileURLToPath } from "node:url";
import { promisify } from "node:util";
import { afterAll, describe, expect, test } from "vitest";

const root = mkdtempSync(join(tmpdir(), "aemp-modules-"));
const app = join(root, "app");
afterAll(() => rmSync(root, { recursive: true }));

const esm = 'import { kil, SELF } from "aemp"; const say = (word) => () => kil(SELF(), word);';
const cjs = 'const { kil, SELF } = require("aemp"); const say = (word) => () => kil(SELF(), word);';
const files = {
  "app/package.json": '{ "type": "module" }',
  "app/A/B.js": `${esm} export const fn = say("A/B");`,
  "app/A.js": `${esm} export const B = { fn: say("wrong"), other: say("A's B") }; export const value = 1;
    export class Service { static word = "static"; static start() { say(this.word)(); } }`,
  "app/old.cjs": `${cjs} Object.assign(module.exports, { start: say("commonjs") });`,
  "app/folder/index.mjs": `${esm} export const start = say("index");`,
  "app/main-field/package.json": '{ "main": "lib.cjs" }',
  "app/main-field/lib.cjs": `${cjs} exports.start = say("main");`,
  "app/broken.js": "export const = 1;",
  "app/hangs.js": "await new Promise(() => {}); export const start = () => {};",
  "app/typed.ts": `${esm} export const start: () => void = say("typescript");`,
  "app/node_modules/listed/package.json": '{ "type": "module", "exports": { ".": { "import": "./esm.js" } } }',
  "app/node_modules/listed/esm.js": `${esm} export const start = say("package");`,
  "app/node_modules/unlisted/index.js": `${cjs} exports.start = say("unlisted");`,
  "outside.mjs": "export const start = () => process.exit(9);",
};
for (const [path, text] of Object.entries(files)) {
  mkdirSync(dirname(join(root, path)), { recursive: true });
  writeFileSync(join(root, path), text);
}
symlinkSync(fileURLToPath(new URL("../..", import.meta.url)), join(app, "node_modules/aemp"));
symlinkSync(join(root, "outside.mjs"), join(app, "escape.mjs"));

let programs = 0;
/** Resolves with what the program printed, as JSON, once it has ended by itself. */
async function run(body) {
  const file = join(app, `program${programs++}.js`);
  const prelude = `import * as aemp from "aemp"; Object.assign(globalThis, aemp);
    const print = (value) => console.log(JSON.stringify(value));
    const death = (port) => new Promise((resolve) => mon(port, (...reason) => resolve(reason)));
    const thrown = async (action) => { try { await action(); } catch (error) { return error.message; } };`;
  writeFileSync(file, prelude + body);
  return JSON.parse((await promisify(execFile)(process.execPath, [file], { cwd: app })).stdout);
}

describe("spawn by module path", async () => {
  const found = {
    "A::B::fn": "A/B",
    "A/B::fn": "A/B",
    "A::B::other": "A's B",
    "A::Service::start": "static",
    "old::start": "commonjs",
    "folder::start": "index",
    "main-field::start": "main",
    "listed::start": "package",
  };
  const refused = {
    "missing::start": /module "missing" was not found in modulePaths/,
    "A::nothing": /exports no function "nothing"/,
    "fodler::start": /"packages"; did you mean "folder"\?$/,
    "escap::start": /"packages"$/,
    "old::strat": /no function "strat"; did you mean "start"\?$/,
    "folder::strat": /no function "strat"; did you mean "start"\?$/,
    "A::valeu": /no function "valeu"$/,
    "A::value": /exports no function/,
    "A::B::toString": /exports no function/,
    "A::Service::constructor": /exports no function/,
    "A::Service::prototype::constructor": /exports no function/,
    "broken::start": /loading its module failed/,
    "unlisted::start": /not found/,
    "node_modules::unlisted::start": /plain names/,
    "process::exit": /not found/,
    "node:process::exit": /plain names/,
    "..::outside::start": /plain names/,
    [`${join(root, "outside")}::start`]: /plain names/,
    "escape::start": /not found/,
  };
  const names = [...Object.keys({ ...found, ...refused }), "typed::start"];
  const reasons = await run(`
    await initialiseNode({ noderef: "slave/", packages: ["listed", "process"] });
    const outcome = async (name) => [name, await death(spawn(NODE(), name))];
    print(Object.fromEntries(await Promise.all(${JSON.stringify(names)}.map(outcome))));`);

  test.each(Object.entries(found))("finds %s", (name, word) => expect(reasons[name]).toEqual([word]));

  test.each(Object.entries(refused))("refuses %s", (name, cause) => {
    expect(reasons[name].slice(0, 2)).toEqual(["die", expect.stringMatching(cause)]);
  });

  test("loads TypeScript where Node can, and says so where it cannot", () => {
    expect(reasons["typed::start"].join()).toMatch(process.features.typescript ? /^typescript$/ : /compile it first/);
  });

  test("a module that never loads holds up neither a kill nor the news", async () => {
    const [killed, waited] = await run(`
      await initialiseNode({ noderef: "slave/", callTimeout: 0.1 });
      const [first, second] = [spawn(NODE(), "hangs::start"), spawn(NODE(), "hangs::start")];
      kil(first, "enough");
      print(await Promise.all([death(first), death(second)]));`);
    expect([killed, waited[1]]).toEqual([["enough"], expect.stringMatching(/did not load.*expose/)]);
  });
});

describe("the default node", () => {
  test("is private until told otherwise, and lets the program end", async () => {
    const [noderef, reply, late] = await run(`
      const echo = port((word, reply) => snd(reply, word));
      print([NODE(), await cal(echo, "hi"), await thrown(() => initialiseNode("slave/"))]);`);
    expect([noderef, reply, late]).toEqual([
      expect.stringMatching(/^anon\/\w+$/),
      ["hi"],
      expect.stringMatching(/before any port/),
    ]);
  });

  test("is set up once, must be awaited, and ends with shutdown", async () => {
    const [failed, early, noderef, twice] = await run(`
      NODE();
      const failed = await thrown(() => initialiseNode("not a noderef"));
      const starting = initialiseNode("127.0.0.1:0", "127.0.0.1:1");
      const early = await thrown(() => port());
      await starting;
      after(1000, () => {});
      cal(port(() => {})).catch(() => {});
      print([failed, early, NODE(), await thrown(() => initialiseNode("slave/"))]);
      await shutdown();`);
    expect(failed).toMatch(/malformed noderef "not a noderef"/);
    expect(early).toMatch(/await initialiseNode/);
    expect(noderef).toMatch(/^127\.0\.0\.1:[1-9]\d+$/);
    expect(twice).toMatch(/only once/);
  });
});
