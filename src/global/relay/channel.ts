import { Duplex } from "node:stream";
import { messageOf } from "../../kernel/logger.js";
import type { Session } from "../../node/peers/session.js";
import { hasRoom } from "../pace.js";

// The packets of a channel. docs/cluster-protocol.md specifies them.
export const OPEN = "tun-open";
export const ARRIVE = "tun-from";
export const DATA = "tun";
export const CREDIT = "tun-credit";
export const END = "tun-end";
export const CLOSE = "tun-close";

/** The bytes that may be sent on a new channel before any credit has come back. */
export const WINDOW_BYTES = 512 * 1024;

/** A channel's place on a link. */
export interface Lane {
  readonly session: Session;
  readonly id: number;
  readonly payloadBytes: number;
  release(): void;
}

/**
 * A byte stream over one link. A tunnel is two of them, joined at the relay. It sends only with credit from the far
 * end and room on the link, so a slow reader holds up its own writer and nothing else.
 */
export class Channel extends Duplex {
  private lane: Lane | undefined = undefined;
  private credit = WINDOW_BYTES;
  /** Received, and not yet given back as credit. */
  private owedBytes = 0;
  private unsent: { bytes: Buffer; done: () => void } | undefined = undefined;
  private awaitingRoom = false;
  private heardEnd = false;
  private heardClose = false;

  constructor() {
    // The same on every version of Node.
    super({ highWaterMark: 64 * 1024 });
  }

  /** What was written before this waits for it. */
  attach(lane: Lane): void {
    this.lane = lane;
    this.pump();
  }

  hearData(payload: unknown): void {
    const bytes = typeof payload === "string" ? Buffer.from(payload, "base64") : payload;
    if (!(bytes instanceof Uint8Array) || this.heardEnd || this.owedBytes + bytes.length > WINDOW_BYTES) {
      this.destroy(new Error("the tunnel was sent data that it had not allowed"));
      return;
    }
    this.owedBytes += bytes.length;
    if (this.push(bytes)) this.giveCredit();
  }

  hearCredit(bytes: unknown): void {
    if (!Number.isSafeInteger(bytes) || (bytes as number) <= 0) {
      this.destroy(new Error("the tunnel was sent a bad credit"));
      return;
    }
    this.credit += bytes as number;
    this.pump();
  }

  hearEnd(): void {
    this.heardEnd = true;
    this.push(null);
  }

  /** The far end is gone. After an orderly end, what it sent can still be read. */
  hearClose(error: Error): void {
    this.heardClose = true;
    this.lane?.release();
    if (!this.heardEnd) this.destroy(error);
    else if (this.readableEnded) this.destroy();
    else this.once("end", () => this.destroy()).pump();
  }

  override _read(): void {
    this.giveCredit();
  }

  override _writev(chunks: { chunk: Buffer }[], done: () => void): void {
    const bytes = chunks.length === 1 ? (chunks[0]?.chunk as Buffer) : Buffer.concat(chunks.map(({ chunk }) => chunk));
    this.unsent = { bytes, done };
    this.pump();
  }

  override _final(done: () => void): void {
    this.say(END);
    done();
  }

  override _destroy(error: Error | null, done: (error: Error | null) => void): void {
    const room = Math.floor((this.lane?.payloadBytes ?? 0) / 6);
    this.say(CLOSE, error === null ? "" : messageOf(error).slice(0, room).toWellFormed());
    this.lane?.release();
    this.unsent = undefined;
    done(error);
  }

  private giveCredit(): void {
    if (this.owedBytes < WINDOW_BYTES / 4) return;
    this.say(CREDIT, this.owedBytes);
    this.owedBytes = 0;
  }

  private pump(): void {
    const { lane, unsent } = this;
    if (lane === undefined || unsent === undefined) return;
    while (unsent.bytes.length > 0 && !this.heardClose) {
      if (this.credit === 0 || this.awaitingRoom || lane.session.link === undefined) return;
      if (!hasRoom(lane.session)) {
        this.awaitingRoom = true;
        lane.session.whenRoom(() => {
          this.awaitingRoom = false;
          this.pump();
        });
        return;
      }
      const asText = lane.session.terms?.sendFraming === "json";
      const length = Math.min(this.credit, asText ? Math.floor(lane.payloadBytes / 4) * 3 : lane.payloadBytes);
      const piece = unsent.bytes.subarray(0, length);
      unsent.bytes = unsent.bytes.subarray(length);
      this.credit -= piece.length;
      this.say(DATA, asText ? piece.toString("base64") : piece);
    }
    this.unsent = undefined;
    unsent.done();
  }

  private say(tag: string, ...fields: unknown[]): void {
    if (!this.heardClose) this.lane?.session.writeOrFail("", [tag, this.lane.id, ...fields]);
  }
}
