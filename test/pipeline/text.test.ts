import fc from "fast-check";
import { describe, expect, test } from "vitest";
import { compactJson } from "#src/pipeline/text/compact-json.js";
import { parseJson, stringifyJson } from "#src/pipeline/text/json.js";
import { LineReader } from "#src/pipeline/text/lines.js";

function read(chunks, options = {}) {
  const seen = [];
  const reader = new LineReader(
    { max_line_bytes: 1000, ...options },
    {
      send: (texts, lines) => seen.push(...texts.map((text, index) => [lines[index], text])),
      refuse: (cause, data, line) => seen.push([line, cause.message, data]),
    },
  );
  for (const chunk of chunks) reader.push(chunk);
  reader.end();
  return seen;
}

const cuts = (bytes) => [
  [...bytes].map((byte) => Buffer.of(byte)),
  ...Array.from({ length: bytes.length }, (_, at) => [bytes.subarray(0, at), bytes.subarray(at)]),
];

describe("lines", () => {
  // In UTF-16, both Ċ and ਅ hold the byte of a line feed.
  const text = '{"a":"é€😀"}\r\n\r\n \t\n{"b":"ĀਅĀĊ"}\n{}';
  const utf16 = (content) => Buffer.from(content, "utf16le");
  test.each([
    ["UTF-8", Buffer.from(text)],
    ["UTF-8 with a mark", Buffer.from(`\ufeff${text}`)],
    ["UTF-16LE with a mark", utf16(`\ufeff${text}`)],
    ["UTF-16BE with a mark", utf16(`\ufeff${text}`).swap16()],
    ["UTF-16LE", utf16(text)],
    ["UTF-16BE", utf16(text).swap16()],
  ])("%s gives the same lines wherever it is cut", (_, bytes) => {
    const expected = [
      [1, '{"a":"é€😀"}'],
      [4, '{"b":"ĀਅĀĊ"}'],
      [5, "{}"],
    ];
    for (const chunks of cuts(bytes)) expect(read(chunks)).toEqual(expected);
  });

  test("bytes that are not UTF-8 are reported with their line, and an encoding reads them", () => {
    const bytes = Buffer.from("one\ncaf\xe9 \x80\nthree\n", "latin1");
    for (const chunks of cuts(bytes)) {
      expect(read(chunks)).toEqual([
        [1, "one"],
        [2, expect.stringMatching(/not valid UTF-8.*"encoding"/), bytes.subarray(4, 10)],
        [3, "three"],
      ]);
      expect(read(chunks, { encoding: "windows-1252" })[1]).toEqual([2, "café €"]);
    }
  });

  test("the limit on a line is exact", () => {
    for (const chunks of cuts(Buffer.from("12345\n123456\nok\n1234567"))) {
      expect(read(chunks, { max_line_bytes: 5 })).toEqual([
        [1, "12345"],
        [2, expect.stringMatching(/6 bytes.*max_line_bytes/), undefined],
        [3, "ok"],
        [4, expect.stringMatching(/7 bytes/), undefined],
      ]);
    }
  });

  test("a line larger than any buffer could be is refused, so it was never held", () => {
    const chunk = Buffer.alloc(2 ** 24, "x");
    const seen = read([...Array(257).fill(chunk), Buffer.from("\nafter\n")]);
    expect(seen).toEqual([
      [1, expect.stringContaining(`${257 * 2 ** 24} bytes`), undefined],
      [2, "after"],
    ]);
  });

  test("UTF-32 and half a UTF-16 character are reported", () => {
    expect(() => read([Buffer.of(0xff, 0xfe, 0, 0, 0x7b, 0, 0, 0)])).toThrow(/UTF-32/);
    expect(read([utf16("\ufeffab").subarray(0, -1)])[0][1]).toMatch(/not valid UTF-16LE/);
  });
});

describe("JSON", () => {
  test("integers beyond 2^53 keep every digit", () => {
    const text =
      '{"id":9007199254740993,"t":[-1700000000123456789],"s":":12345678901234567890","__proto__":18446744073709551616}';
    expect(parseJson(text)).toMatchObject({ id: 9007199254740993n, s: ":12345678901234567890" });
    expect(stringifyJson(parseJson(text))).toBe(text);
    expect(parseJson("[1700000000123456789.0, 1e21]")).toEqual([1700000000123456789n, 1e21]);
    expect(parseJson("[9007199254740991, 0.12345678901234567]")).toEqual([2 ** 53 - 1, 0.12345678901234566]);
  });

  test("a number that would turn into null is refused", () => {
    expect(() => parseJson('{"a":1e999}')).toThrow(/out of range/);
  });

  test("a Map, Set or Error keeps its contents", () => {
    const value = { map: new Map([["a", 1n]]), set: new Set([1]), error: new TypeError("no"), at: new Date(0) };
    expect(JSON.parse(stringifyJson(value))).toMatchObject({
      map: { a: 1 },
      set: [1],
      error: { name: "TypeError", message: "no" },
      at: "1970-01-01T00:00:00.000Z",
    });
  });

  test("the short cut takes ordinary lines", () => {
    const line =
      '{"a": [1, -2.5, 0.30000000000000004, true, null, {}], "b": {"a": "x \\"y\\" 😀"}, "id": 12345678901234567890}';
    expect(compactJson(line)).toBe(stringifyJson(parseJson(line)));
  });

  test("the short cut never differs from parsing and writing", () => {
    const numbers = "0 -0 -0.5 1 01 1.0 1.5 1. .5 1e3 - 0.000001 0.0000001 0.1234567890123456789 9007199254740993";
    const atoms = [
      ...numbers.split(" "),
      "true",
      "nul",
      '"a"',
      '"\\u0041"',
      '"\\/"',
      '"\\n"',
      '"\\x"',
      '"\ud800"',
      '"\t"',
    ];
    const keys = fc.constantFrom('"a"', '"b"', '"c"', '"1"', '"0"', '"\\u0061"', '""', '"__proto__"');
    const { value } = fc.letrec((tie) => ({
      value: fc.oneof({ maxDepth: 3 }, fc.constantFrom(...atoms), fc.double().map(String), tie("list"), tie("object")),
      list: fc.array(tie("value"), { maxLength: 3 }).map((items) => `[${items.join(", ")}]`),
      object: fc
        .array(fc.tuple(keys, tie("value")), { maxLength: 3 })
        .map((pairs) => `{${pairs.map((pair) => pair.join(": ")).join(",")}}`),
    }));
    const damage = fc.option(fc.tuple(fc.nat(), fc.nat(1), fc.constantFrom(...'{}[],:" 1', "")), { freq: 2 });
    let taken = 0;
    const agrees = (whole, change) => {
      const at = change ? change[0] % (whole.length + 1) : 0;
      const text = change ? whole.slice(0, at) + change[2] + whole.slice(at + change[1]) : whole;
      const compact = compactJson(text);
      if (compact === undefined) return true;
      taken++;
      return compact === stringifyJson(parseJson(text));
    };
    fc.assert(fc.property(value, damage, agrees), { numRuns: 10_000 });
    expect(taken).toBeGreaterThan(500);
  });
});
