import type { Socket } from "node:net";

const BLOCK_BYTES = 16 * 1024;

/**
 * Writes to a socket so that a backlog takes about as much memory as it has bytes. Left in the socket's own queue,
 * each short line would keep alive the whole read that it was cut from.
 */
export class Outbox {
  readonly #socket: Socket;
  #block: Buffer | undefined;
  #blockBytes = 0;

  constructor(socket: Socket) {
    this.#socket = socket;
  }

  get backlogBytes(): number {
    return this.#socket.writableLength + this.#blockBytes;
  }

  write(binary: string): void {
    if (this.backlogBytes === 0) {
      this.#socket.write(binary, "latin1", this.#written);
      return;
    }
    if (this.#block && this.#blockBytes + binary.length > this.#block.length) this.#passBlockOn();
    this.#block ??= Buffer.allocUnsafeSlow(Math.max(BLOCK_BYTES, binary.length));
    this.#blockBytes += this.#block.write(binary, this.#blockBytes, "latin1");
  }

  /** Writes bytes without copying them. `done` is called when they are no longer needed. */
  writeShared(bytes: Buffer, done: () => void): void {
    this.#passBlockOn();
    this.#socket.write(bytes, () => {
      done();
      this.#written();
    });
  }

  end(done: () => void): void {
    this.#passBlockOn();
    this.#socket.end(done);
  }

  readonly #written = (): void => {
    if (this.#socket.writableLength === 0 && !this.#socket.destroyed) this.#passBlockOn();
  };

  #passBlockOn(): void {
    const bytes = this.#block?.subarray(0, this.#blockBytes);
    this.#block = undefined;
    this.#blockBytes = 0;
    if (bytes) this.#socket.write(bytes, this.#written);
  }
}
