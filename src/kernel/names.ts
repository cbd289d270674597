import type { Random } from "./random.js";

const DIGITS = "0123456789ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz";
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
      this.stem = [this.instance, (++this.stems).toString(36)].join("");
    }
    return this.stem + DIGITS[this.lastDigit++];
  }
}
