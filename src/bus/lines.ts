/**
 * Cuts a byte stream into lines. A line is a "binary string", one character a byte, so that it can be parsed as
 * JSON and written out again unchanged, whatever encoding its sender used.
 */
export class LineReader {
  #text = "";
  #position = 0;
  // The start of a line whose end has not arrived. A buffer, since a rope of one-byte reads would take far more memory.
  #start: Buffer | undefined;
  #startBytes = 0;

  get heldBytes(): number {
    return this.#startBytes + this.#text.length - this.#position;
  }

  push(chunk: Buffer): void {
    this.#text = this.#text.slice(this.#position) + chunk.toString("latin1");
    this.#position = 0;
  }

  /** The next line with its line feed, or `undefined`: then `heldBytes` is the length of the unfinished line. */
  next(): string | undefined {
    const end = this.#text.indexOf("\n", this.#position) + 1;
    if (end === 0) {
      if (this.#position < this.#text.length) this.#keep(this.#text.slice(this.#position));
      this.#text = "";
      this.#position = 0;
      return undefined;
    }
    const line = this.#text.slice(this.#position, end);
    this.#position = end;
    if (!this.#start) return line;
    const start = this.#start.toString("latin1", 0, this.#startBytes);
    this.#start = undefined;
    this.#startBytes = 0;
    return start + line;
  }

  #keep(piece: string): void {
    const needed = this.#startBytes + piece.length;
    if (!this.#start || needed > this.#start.length) {
      const larger = Buffer.allocUnsafe(Math.ceil(needed * 1.5));
      this.#start?.copy(larger, 0, 0, this.#startBytes);
      this.#start = larger;
    }
    this.#startBytes += this.#start.write(piece, this.#startBytes, "latin1");
  }
}
