import { validated } from "aemp";
import { Schema } from "effect";
import * as v from "valibot";
import { describe, expect, test } from "vitest";
import { z } from "zod";
import { death, inbox, roundTrip, startNode, startPrivateNode } from "../support/nodes.js";

const libraries = {
  zod: z.tuple([z.string().transform(Number), z.object({ tags: z.array(z.string()) })]),
  valibot: v.strictTuple([v.pipe(v.string(), v.transform(Number)), v.object({ tags: v.array(v.string()) })]),
  effect: Schema.toStandardSchemaV1(
    Schema.Tuple([Schema.NumberFromString, Schema.Struct({ tags: Schema.Array(Schema.String) })]),
  ),
};

describe.each(Object.entries(libraries))("with %s", (_, schema) => {
  test("the handler gets the schema's output, at once, and its result is passed back", () => {
    expect(validated(schema, (...args) => args)("42", { tags: ["a"] })).toEqual([42, { tags: ["a"] }]);
  });

  test("too few and too many arguments are refused", () => {
    const handler = validated(schema, () => {});
    expect(() => handler("1")).toThrow(/^invalid message/);
    expect(() => handler("1", { tags: [] }, "extra")).toThrow(/^invalid message/);
  });

  test("a bad message from another node kills the port, after the good ones and with the place named", async () => {
    const [here, there] = await Promise.all([startNode(), startNode()]);
    const seen = inbox();
    const port = there.rcv(there.port(), "put", validated(schema, seen.add));
    const died = death(here, port);
    here.snd(port, "put", "1", { tags: [] });
    here.snd(port, "put", "2", { tags: ["a", 5] });
    here.snd(port, "put", "3", { tags: [] });
    expect(await died).toEqual([
      "die",
      expect.stringMatching(/^invalid message: argument 2 at tags\.1: .*string/),
      expect.objectContaining({ name: "TypeError", code: "AEMP_INVALID_MESSAGE" }),
    ]);
    expect(seen.all).toEqual([[1, { tags: [] }]]);
  });
});

test("checked and unchecked handlers of one port run in message order", async () => {
  const node = await startPrivateNode();
  const seen = inbox();
  const port = node.rcv(node.port(), { checked: validated(z.tuple([z.number()]), seen.add), plain: seen.add });
  for (let count = 0; count < 6; count++) node.snd(port, count % 2 ? "plain" : "checked", count);
  expect((await seen.take(6)).flat()).toEqual([0, 1, 2, 3, 4, 5]);
});

test("an async handler's rejection still kills the port", async () => {
  const node = await startPrivateNode();
  const port = node.port(validated(z.tuple([]), () => Promise.reject(new Error("late"))));
  node.snd(port);
  expect((await death(node, port)).slice(0, 2)).toEqual(["die", "late"]);
});

test.each([
  ["zod", z.tuple([z.number().refine(async () => true)])],
  ["valibot", v.tupleAsync([v.number()])],
  ["a check that throws", z.tuple([z.number().refine(() => JSON.parse("{"))])],
])("an asynchronous schema is refused, and the handler never runs: %s", async (_, schema) => {
  const node = await startPrivateNode();
  const seen = inbox();
  const port = node.port(validated(schema, seen.add));
  node.snd(port, 1);
  expect((await death(node, port))[1]).toMatch(/needs a synchronous schema/);
  await roundTrip(node);
  expect(seen.all).toEqual([]);
});

test("the error stays short however bad the message is", () => {
  expect(() => validated(z.array(z.string()), () => {})(...Array(1000).fill(1))).toThrow(/^.{1,500}; and 995 more$/);
  const strict = validated(z.tuple([z.strictObject({})]), () => {});
  expect(() => strict({ ["k".repeat(100_000)]: 1 })).toThrow(/^.{1,400}$/);
});

test("misuse is explained", () => {
  for (const schema of [undefined, {}, [z.string()], Schema.Tuple([])]) {
    expect(() => validated(schema, () => {})).toThrow(/needs a Standard Schema first/);
  }
  expect(() => validated(z.tuple([]))).toThrow(/handler of validated must be a function/);
  expect(() => validated(z.string(), () => {})("text")).toThrow(/the list of arguments: .*expected string/);
  const joined = z.array(z.string()).transform((words) => words.join());
  expect(() => validated(joined, () => {})("text")).toThrow(/must be a tuple or an array/);
});
