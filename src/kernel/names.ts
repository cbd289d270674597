import type { Random } from "./random.js";

const DIGITS = "0123456789ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz";
const ENDINGS = ["", ...DIGITS];
const INSTANCE_LENGTH = 11;

/** About 65 random bits that tell one run of a node from every other. */
export function newInstance(random: Random): string {
  return Array.from(random.bytes(INSTANCE_LENGTH), (byte) => DIGITS[byte % DIGITS.length]).join("");
}

/** Port names that are never used twice: the node's instance, then a counter. */
export class Names {
  private readonly instance: string;
  private stems = 0;
  private stem: string;
  private lastDigit = 0;

  constructor(instance: string) {
    this.instance = instance;
    this.stem = instance;
  }

  next(): string {
    // Turning a number into text is slow, so it is done once for every 62 names.
    if (this.lastDigit === DIGITS.length) {
      this.lastDigit = 0;
      this.stem = this.newStem();
    }
    return this.stem + DIGITS[this.lastDigit++];
  }

  /** The start of 62 names, which are the caller's alone. */
  newStem(): string {
    return [this.instance, (++this.stems).toString(36)].join("");
  }
}

/**
 * IDs for ports that soon go. They are cut from one string, 62 at a time, which is much quicker than joining each.
 * An ID that is kept holds on to that whole string.
 */
export class BriefIds {
  private readonly prefix: string;
  private readonly names: Names;
  private text = "";
  private idLength = 0;
  private at = 0;

  constructor(prefix: string, names: Names) {
    this.prefix = prefix;
    this.names = names;
  }

  next(): string {
    if (this.at === this.text.length) {
      this.text = ENDINGS.join([this.prefix, this.names.newStem()].join(""));
      this.idLength = this.text.length / DIGITS.length;
      this.at = 0;
    }
    this.at += this.idLength;
    return this.text.slice(this.at - this.idLength, this.at);
  }
}

/** `===`, but quick for the names and IDs that differ only at their ends, as generated ones do. */
export function sameName(one: string, other: string): boolean {
  const last = one.length - 1;
  return last === other.length - 1 && (last < 0 || (one.charCodeAt(last) === other.charCodeAt(last) && one === other));
}
