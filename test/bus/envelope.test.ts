import fc from "fast-check";
import { expect, test } from "vitest";
import { LineParser, MessageWriter } from "#src/bus/envelope.js";

function outcome(parse, line) {
  try {
    return parse(line);
  } catch (error) {
    return error.message;
  }
}

test("a remembered envelope never changes what a line means", () => {
  const name = fc.constantFrom('"a"', '"a"', "null", "1.50", "01", '"\\u0061"', '"\t"');
  const rest = fc.constantFrom("1", '{"n":[]}', "", "{", '1,"type":"b"', '1},"payload":{"group":"c"', '1,"extra":{}');
  const line = fc
    .tuple(name, rest, fc.constantFrom("}}\n", "}}\n", "}}\r\n", "}]\n"))
    .map(
      ([type, payload, end]) =>
        `{"type":"message","payload":{"sender":"s","group":7,"type":${type},"payload":${payload}${end}`,
    );
  fc.assert(
    fc.property(fc.array(line, { minLength: 20 }), (lines) => {
      const parser = new LineParser();
      for (const each of lines) expect(outcome((text) => parser.parse(text), each)).toEqual(outcome(JSON.parse, each));
    }),
  );
});

test("each written line has its own names, in ASCII", () => {
  const name = fc.constantFrom(null, 1, "1", 'é"');
  fc.assert(
    fc.property(fc.array(fc.tuple(name, name, name, name)), (messages) => {
      const writer = new MessageWriter();
      for (const [sender, group, type, payload] of messages) {
        const json = JSON.stringify({ type: "message", payload: { sender, group, type, payload } });
        expect(writer.line(sender, group, type, JSON.stringify(payload))).toBe(`${json.replaceAll("é", "\\u00e9")}\n`);
      }
    }),
  );
});

test("the envelope counts towards Perl's limits", () => {
  const nested = (depth) => () => new MessageWriter().line(null, null, null, "[".repeat(depth) + "]".repeat(depth));
  expect(nested(510)).not.toThrow();
  expect(nested(511)).toThrow("nested more than 512 deep");
  expect(() => new MessageWriter().line("\ud83d", null, null, "1")).toThrow("surrogate");
});
