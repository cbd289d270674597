// What is exported once stays exported, so a change to test/surface.txt is a promise to users.
import { readFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { expect, test } from "vitest";

const { exports } = JSON.parse(readFileSync("package.json", "utf8"));
const entries = Object.entries(exports)
  .filter(([, file]) => file.endsWith(".js"))
  .map(([subpath, file]) => [`aemp${subpath.slice(1)}`, file]);

const DECLARATION = /(\*\/\s*)?^export (?:declare )?(?:abstract )?(?:class|const|function|interface|type) (\w+)/gm;
const RE_EXPORT = /^export (?:type )?(?:\*|\{([^}]*)\}) from "([^"]+)"/gm;

/** Maps each name that a built module declares or passes on, types too, to whether it has a doc comment. */
function exportsOf(file) {
  const text = readFileSync(file.replace(/\.js$/, ".d.ts"), "utf8");
  const names = new Map();
  for (const [, comment, name] of text.matchAll(DECLARATION)) names.set(name, names.get(name) || Boolean(comment));
  for (const [, list, from] of text.matchAll(RE_EXPORT)) {
    const theirs = exportsOf(join(dirname(file), from));
    for (const item of list?.split(",").filter((part) => part.trim()) ?? theirs.keys()) {
      const [name, alias = name] = item
        .trim()
        .replace(/^type /, "")
        .split(" as ");
      names.set(alias, theirs.get(name));
    }
  }
  return names;
}

test("the package exports these names and no others", async () => {
  const lines = [];
  for (const [entry, file] of entries) {
    const values = Object.keys(await import(entry));
    const types = [...exportsOf(file).keys()].filter((name) => !values.includes(name));
    lines.push(
      ...values.sort().map((name) => `${entry} ${name}`),
      ...types.sort().map((name) => `${entry} type ${name}`),
    );
  }
  await expect(`${lines.join("\n")}\n`).toMatchFileSnapshot("surface.txt");
});

test.each(entries)("every export of %s has a doc comment", async (entry, file) => {
  const names = exportsOf(file);
  expect([...names.keys()]).toEqual(expect.arrayContaining(Object.keys(await import(entry))));
  expect([...names].filter(([, documented]) => !documented).map(([name]) => name)).toEqual([]);
});
