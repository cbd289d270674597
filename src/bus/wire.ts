// The bus's lines, as binary strings (see lines.ts), and the ways in which Perl reads and writes them.
import { isUtf8 } from "node:buffer";

export const DEFAULT_PORT = 4500;
export const DEFAULT_MAX_LINE_BYTES = 8 * 1024 * 1024;
export const DEFAULT_MAX_BACKLOG_BYTES = 64 * 1024 * 1024;
export const KEEP_ALIVE_MS = 15_000;
/** Perl's JSON parser refuses anything deeper. */
const MAX_DEPTH = 512;

/** What a subscription can select by, in the order in which Perl looks for them. */
export const FIELDS = ["group", "sender", "type"] as const;
export type Field = (typeof FIELDS)[number];
export type JsonObject = Record<string, unknown>;

const NOT_ASCII = /[\u0080-\uffff]/;
const EVERY_NOT_ASCII = /[\u0080-\uffff]/g;
const NOT_A_BYTE = /[\u0100-\uffff]/;
const SURROGATE_ESCAPE = /\\u[dD][89a-fA-F]/;
const ESCAPES = /\\(?:ud[89ab]..\\ud[c-f]..|(ud[89a-f])|.)/gi;
const STRINGS_AND_NUMBERS = /"[^"\\]*(?:\\.[^"\\]*)*"|-?\d[\d.eE+-]*/g;
const [QUOTE, BACKSLASH, OPEN_ARRAY, CLOSE_ARRAY, OPEN_OBJECT, CLOSE_OBJECT] = Buffer.from('"\\[]{}');

// Several times faster than a regular expression on long lines.
function isAscii(text: string): boolean {
  return text.length < 128 ? !NOT_ASCII.test(text) : Buffer.byteLength(text) === text.length;
}

/** JSON text in ASCII. Perl decodes no UTF-8 from the wire, but reads escapes as the right characters. */
export function toAscii(json: string): string {
  if (isAscii(json)) return json;
  return json.replace(EVERY_NOT_ASCII, (unit) => `\\u${unit.charCodeAt(0).toString(16).padStart(4, "0")}`);
}

export function toLine(json: string): string {
  return `${toAscii(json)}\n`;
}

export function requestLine(type: string, payload: unknown): string {
  return toLine(JSON.stringify({ type, payload }));
}

/** Reads bytes as UTF-8 if they are valid as that, else as Latin-1: Perl writes either. */
export function decodeText(binary: string): string {
  if (isAscii(binary) || NOT_A_BYTE.test(binary)) return binary;
  const bytes = Buffer.from(binary, "latin1");
  return isUtf8(bytes) ? bytes.toString("utf8") : binary;
}

/** A scalar as the text that Perl would make of it; `null` for anything else. */
export function scalarText(value: unknown): string | null {
  if (typeof value === "string") return value;
  if (typeof value === "number") return String(value);
  if (typeof value === "boolean") return value ? "1" : "0";
  return null;
}

/** `payload[key]` as text. `json` is the line that it came from, for the digits of an integer too long for a double. */
export function textAt(payload: JsonObject, key: string, json: string): string | null {
  const value = payload[key];
  if (typeof value !== "number" || Math.abs(value) <= Number.MAX_SAFE_INTEGER) return scalarText(value);
  const quoted = json.replace(STRINGS_AND_NUMBERS, (token) => (/^-?\d+$/.test(token) ? `"${token}"` : token));
  return scalarText(JSON.parse(quoted).payload[key]);
}

/** Why a Perl client would die on this valid JSON text, inside `outerDepth` objects, if it would. */
export function perlObjection(json: string, outerDepth: number = 0): string | undefined {
  if (json.includes("\\u") && SURROGATE_ESCAPE.test(json)) {
    for (const match of json.matchAll(ESCAPES)) {
      if (match[1]) return "it has half of a surrogate pair (was a string cut in the middle of a character?)";
    }
  }
  const depthLeft = MAX_DEPTH - outerDepth;
  if (json.length > 2 * depthLeft && isDeeperThan(depthLeft, json)) return `it is nested more than ${MAX_DEPTH} deep`;
  return undefined;
}

function isDeeperThan(limit: number, json: string): boolean {
  let depth = 0;
  for (let index = 0; index < json.length; index++) {
    const code = json.charCodeAt(index);
    if (code === QUOTE) index = endOfString(json, index);
    else if (code === CLOSE_ARRAY || code === CLOSE_OBJECT) depth--;
    else if ((code === OPEN_ARRAY || code === OPEN_OBJECT) && ++depth > limit) return true;
  }
  return false;
}

function endOfString(json: string, start: number): number {
  for (let end = json.indexOf('"', start + 1); end >= 0; end = json.indexOf('"', end + 1)) {
    let backslashes = 0;
    while (json.charCodeAt(end - 1 - backslashes) === BACKSLASH) backslashes++;
    if (backslashes % 2 === 0) return end;
  }
  return json.length;
}
