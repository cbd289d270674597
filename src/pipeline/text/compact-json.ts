// Most JSON lines come out of a parse and a stringify unchanged but for spaces. Seeing that takes one pass and
// builds no objects. Whatever might come out differently is left to the real parser, as is every mistake.

const TAB = 9;
const SPACE = 32;
const QUOTE = 34;
const COMMA = 44;
const MINUS = 45;
const DOT = 46;
const ZERO = 48;
const NINE = 57;
const COLON = 58;
const OPEN_LIST = 91;
const BACKSLASH = 92;
const CLOSE_LIST = 93;
const OPEN_OBJECT = 123;
const CLOSE_OBJECT = 125;

const UNSURE = -1;
const IN_LIST = -1;
const MAX_DEPTH = 32;
const MAX_KEYS = 256;
/** Decimals of up to so many digits survive the trip through a double. */
const EXACT_DIGITS = 15;
const MAX_INTEGER_DIGITS = 64;

// What may come next.
const VALUE = 0;
const VALUE_OR_END = 1;
const KEY = 2;
const KEY_OR_END = 3;
const AFTER_KEY = 4;
const AFTER_VALUE = 5;

// Scratch space, which holds nothing between calls: the open objects' key hashes, and where each object's begin.
const keyHashes = new Int32Array(MAX_KEYS);
const outerFirstKeys = new Int32Array(MAX_DEPTH);

/** What `stringifyJson(parseJson(text))` gives for an object or a list, or `undefined` if that is not evident. */
export function compactJson(text: string): string | undefined {
  const first = text.charCodeAt(0);
  if (first !== OPEN_OBJECT && first !== OPEN_LIST) return undefined;
  let compact = "";
  let copiedUpTo = 0;
  let expected = VALUE;
  let depth = 0;
  let keyCount = 0;
  let firstKey = IN_LIST;
  let at = 0;

  while (at < text.length) {
    const code = text.charCodeAt(at);
    if (code === QUOTE) {
      if (expected === KEY || expected === KEY_OR_END) {
        at = endOfKey(text, at + 1, firstKey, keyCount++);
        expected = AFTER_KEY;
      } else if (expected <= VALUE_OR_END) {
        at = endOfString(text, at + 1);
        expected = AFTER_VALUE;
      } else return undefined;
    } else if (code === COLON) {
      if (expected !== AFTER_KEY) return undefined;
      expected = VALUE;
      at++;
    } else if (code === COMMA) {
      if (expected !== AFTER_VALUE || depth === 0) return undefined;
      expected = firstKey === IN_LIST ? VALUE : KEY;
      at++;
    } else if (code === SPACE || code === TAB) {
      compact += text.slice(copiedUpTo, at);
      copiedUpTo = ++at;
    } else if (code === CLOSE_OBJECT || code === CLOSE_LIST) {
      const isList = code === CLOSE_LIST;
      if (depth === 0 || isList !== (firstKey === IN_LIST)) return undefined;
      if (expected !== AFTER_VALUE && expected !== (isList ? VALUE_OR_END : KEY_OR_END)) return undefined;
      if (!isList) keyCount = firstKey;
      firstKey = outerFirstKeys[--depth] as number;
      expected = AFTER_VALUE;
      at++;
    } else if (expected > VALUE_OR_END) {
      return undefined;
    } else if (code === OPEN_OBJECT || code === OPEN_LIST) {
      if (depth === MAX_DEPTH) return undefined;
      outerFirstKeys[depth++] = firstKey;
      firstKey = code === OPEN_LIST ? IN_LIST : keyCount;
      expected = code === OPEN_LIST ? VALUE_OR_END : KEY_OR_END;
      at++;
    } else {
      at = code <= NINE ? endOfNumber(text, at) : endOfWord(text, at);
      expected = AFTER_VALUE;
    }
    if (at === UNSURE) return undefined;
  }
  if (depth > 0) return undefined;
  return copiedUpTo === 0 ? text : compact + text.slice(copiedUpTo);
}

/** A parser would move a key that is a number to the front, and merge keys that repeat. */
function endOfKey(text: string, start: number, firstKey: number, slot: number): number {
  if (slot === MAX_KEYS) return UNSURE;
  let hash = 0;
  for (let at = start; at < text.length; at++) {
    const code = text.charCodeAt(at);
    if (code === QUOTE) {
      for (let other = firstKey; other < slot; other++) if (keyHashes[other] === hash) return UNSURE;
      keyHashes[slot] = hash;
      return isDigit(text.charCodeAt(start)) && isDigit(text.charCodeAt(at - 1)) ? UNSURE : at + 1;
    }
    if (code < SPACE || code === BACKSLASH || code >= 0xd800) return UNSURE;
    hash = (Math.imul(hash, 131) + code) | 0;
  }
  return UNSURE;
}

function endOfString(text: string, start: number): number {
  for (let at = start; at < text.length; at++) {
    const code = text.charCodeAt(at);
    if (code === QUOTE) return at + 1;
    if (code < SPACE) return UNSURE;
    if (code === BACKSLASH) {
      if (!'"\\nrtbf'.includes(text[++at] ?? "?")) return UNSURE;
    } else if (code >= 0xd800 && code <= 0xdfff) {
      // Half of a surrogate pair would be written as an escape.
      if (code > 0xdbff || (text.charCodeAt(++at) & 0xfc00) !== 0xdc00) return UNSURE;
    }
  }
  return UNSURE;
}

/** An exponent is not consumed, and so is refused as whatever follows the number. */
function endOfNumber(text: string, signAt: number): number {
  const start = text.charCodeAt(signAt) === MINUS ? signAt + 1 : signAt;
  const point = endOfDigits(text, start);
  const startsWithZero = text.charCodeAt(start) === ZERO;
  if (point === start || point - start > (startsWithZero ? 1 : MAX_INTEGER_DIGITS)) return UNSURE;
  if (point === text.length || text.charCodeAt(point) !== DOT) return startsWithZero && start > signAt ? UNSURE : point;
  const end = endOfDigits(text, point + 1);
  if (end === point + 1 || text.charCodeAt(end - 1) === ZERO) return UNSURE;
  if (end - start - 1 <= EXACT_DIGITS && !(startsWithZero && text.startsWith("000000", point + 1))) return end;
  const written = text.slice(signAt, end);
  return String(Number(written)) === written ? end : UNSURE;
}

function endOfDigits(text: string, start: number): number {
  let at = start;
  while (at < text.length && isDigit(text.charCodeAt(at))) at++;
  return at;
}

function endOfWord(text: string, at: number): number {
  if (text.startsWith("true", at) || text.startsWith("null", at)) return at + 4;
  return text.startsWith("false", at) ? at + 5 : UNSURE;
}

function isDigit(code: number): boolean {
  return code >= ZERO && code <= NINE;
}
