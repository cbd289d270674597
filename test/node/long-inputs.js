// Gives each parser long, repetitive inputs, and prints their outcomes. long-inputs.test.ts runs it on a small heap.
import { parseJsonc } from "#src/node/config/jsonc.js";
import { MAX_FILE_BYTES } from "#src/node/config/text.js";
import { checkNoderef } from "#src/node/noderef.js";
import { framings } from "#src/transport/framing/index.js";
import { parseGreeting } from "#src/transport/greeting.js";

const MIB = 2 ** 20;
const CHUNK_BYTES = 7;

const fill = (unit, bytes = MIB) => unit.repeat(Math.floor(bytes / unit.length));

function decodeSlowly(framing, bytes) {
  const decoder = framing.decoder(64 * MIB, { packet() {} });
  for (let at = 0; at < bytes.length; at += CHUNK_BYTES) decoder.push(bytes.subarray(at, at + CHUNK_BYTES));
}

function encoded(framing, value) {
  const encoder = framing.encoder(64 * MIB);
  encoder.write("port", [value]);
  return encoder.take();
}

const values = [fill("x", 4 * MIB), fill('\\"[', MIB), Array(MIB / 4).fill([])];
const parsers = {
  greeting: [parseGreeting, [";", "%", "%3", ",", ";k=v", "="].map((unit) => `aemp;1;x;m;f${fill(unit)}`)],
  noderef: [checkNoderef, ["a", "a.", "1", ",", ":", "[", "@", "a-"].flatMap((unit) => [fill(unit, 2000), fill(unit)])],
  configuration: [
    (text) => parseJsonc(text, "file"),
    ["/**/", "[", "\n", "x,", ",", "{},", '"a":0,', "\\n"]
      .map((unit) => fill(unit, MAX_FILE_BYTES))
      .flatMap((text) => [`//\n{${text}}`, `//\n[${text}]`, `"${text}`]),
  ],
  json: [
    (bytes) => decodeSlowly(framings.json, bytes),
    [
      ...values.map((value) => encoded(framings.json, value)),
      ...[" ", "\\", "[]", "1"].map((unit) => Buffer.from(`["port",${fill(unit, 4 * MIB)}]`)),
    ],
  ],
  msgpack: [
    (bytes) => decodeSlowly(framings.msgpack, bytes),
    [
      ...[...values, new Set(Array(MIB / 8).keys())].map((value) => encoded(framings.msgpack, value)),
      ...[0x00, 0x01, 0x91, 0xce].map((byte) => Buffer.alloc(4 * MIB, byte)),
    ],
  ],
};

const [parse, inputs] = parsers[process.argv[2]];
for (const input of inputs) {
  try {
    parse(input);
    console.log("a value");
  } catch (error) {
    console.log(error.message);
  }
}
