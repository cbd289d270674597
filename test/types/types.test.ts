// Compiles the fixtures against the built declarations. To try another compiler, set TSC to its command's path.
import { spawnSync } from "node:child_process";
import { readdirSync, readFileSync } from "node:fs";
import { beforeAll, expect, test } from "vitest";

const FOLDER = "test/types/fixtures";
const MARK = "// error: ";
const files = readdirSync(FOLDER).filter((name) => name.endsWith(".ts"));

/** Each `// error:` comment lists, between bars, what the compiler must say about the line below it. */
const expected = files.flatMap((file) =>
  readFileSync(`${FOLDER}/${file}`, "utf8")
    .split("\n")
    .flatMap((line, index, lines) =>
      line.trim().startsWith(MARK)
        ? [
            {
              place: `${file}:${index + 2}`,
              code: lines[index + 1],
              phrases: line.trim().slice(MARK.length).split(" | "),
            },
          ]
        : [],
    ),
);

let errors;

beforeAll(() => {
  const compiler = process.env.TSC ?? "node_modules/.bin/tsc";
  const { stdout, stderr } = spawnSync(compiler, ["-p", FOLDER, "--pretty", "false"], { encoding: "utf8" });
  expect(stderr).toBe("");
  errors = stdout.split(/^(?=\S)/m).map((text) => {
    const [, file, line] = /^[^(]*\/([^/(]+)\((\d+),/.exec(text) ?? [];
    return { place: `${file}:${line}`, text };
  });
});

test("right code compiles, typed or not", () => {
  expect(errors.filter((error) => !expected.some(({ place }) => place === error.place))).toEqual([]);
});

test.each(expected)("$place is refused, readably: $code", ({ place, phrases }) => {
  const found = errors.filter((error) => error.place === place);
  expect(found).toHaveLength(1);
  for (const phrase of phrases) expect(found[0].text).toContain(phrase);
  expect(found[0].text).not.toMatch(/No overload|type 'never'|NoInfer|Stated</);
});
