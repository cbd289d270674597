/** The longest string that can be cut, and the most text that a kept one holds on to. */
const WINDOW_BYTES = 1024;

/** Cuts short strings from a stretch of text that is decoded once, which is much quicker than decoding each. */
export class AsciiWindow {
  private text = "";
  private start = 0;

  /** For new bytes. */
  reset(): void {
    this.text = "";
    this.start = 0;
  }

  /** Until the next `reset`, each string must lie after the last. */
  cut(bytes: Buffer, start: number, stop: number): string {
    if (stop > this.start + this.text.length) {
      this.start = start;
      this.text = bytes.toString("latin1", start, start + WINDOW_BYTES);
    }
    return this.text.slice(start - this.start, stop - this.start);
  }
}
