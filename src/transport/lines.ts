import type { Duplex } from "node:stream";

export const MAX_LINE_BYTES = 4096;

const LF = 0x0a;

/** The far end hung up or reset the stream, and gave no reason. */
export class HungUp extends Error {}

/**
 * The lines of a handshake. They are Latin-1 strings, one character a byte, since the proofs cover the exact bytes.
 * Nothing is read past the line that was asked for.
 */
export class Lines {
  readonly stream: Duplex;
  private partial = "";
  private failure: Error | undefined;
  private reader: { resolve(line: string): void; reject(error: Error): void } | undefined;

  constructor(stream: Duplex) {
    this.stream = stream;
    stream.pause();
    // These stay for good: a stream with no error listener would crash the process.
    stream.on("error", (error) => this.fail(error));
    stream.on("end", () => this.fail(new HungUp("it closed the connection")));
    stream.on("close", () => this.fail(new HungUp("it closed the connection")));
  }

  write(...lines: string[]): void {
    if (this.stream.writable) this.stream.write(Buffer.from(`${lines.join("\n")}\n`, "latin1"));
  }

  read(): Promise<string> {
    if (this.failure !== undefined) return Promise.reject(this.failure);
    return new Promise((resolve, reject) => {
      this.reader = { resolve, reject };
      this.stream.on("data", this.onData).resume();
    });
  }

  private readonly onData = (chunk: Buffer): void => {
    const end = chunk.indexOf(LF);
    const length = end < 0 ? chunk.length : end;
    // One byte more for a CR.
    if (this.partial.length + length > MAX_LINE_BYTES + 1) {
      this.fail(lineTooLong());
      return;
    }
    this.partial += chunk.toString("latin1", 0, length);
    if (end < 0) return;
    const line = this.partial.endsWith("\r") ? this.partial.slice(0, -1) : this.partial;
    this.partial = "";
    this.stream.off("data", this.onData).pause();
    if (end + 1 < chunk.length) this.stream.unshift(chunk.subarray(end + 1));
    if (line.length > MAX_LINE_BYTES) this.fail(lineTooLong());
    this.reader?.resolve(line);
    this.reader = undefined;
  };

  private fail(error: NodeJS.ErrnoException): void {
    const wasReset = error.code === "ECONNRESET" || error.code === "EPIPE";
    this.failure ??= wasReset ? new HungUp("it reset the connection") : error;
    if (this.reader === undefined) return;
    this.stream.off("data", this.onData).pause();
    this.reader.reject(this.failure);
    this.reader = undefined;
  }
}

function lineTooLong(): Error {
  return new Error(`it sent a handshake line longer than ${MAX_LINE_BYTES} bytes`);
}

/** Joins the fields of a line, which may hold any text but line ends. */
export function joinFields(fields: readonly string[]): string {
  const escaped = fields.map((field) => field.replace(/[%;]/g, (sign) => (sign === "%" ? "%25" : "%3b")));
  return Buffer.from(escaped.join(";")).toString("latin1");
}

export function splitFields(line: string): string[] {
  const fields = Buffer.from(line, "latin1").toString().split(";");
  return fields.map((field) => field.replace(/%(3b|25)/gi, (code) => (code === "%25" ? "%" : ";")));
}

/** The start of some foreign text, for an error message. */
export function excerpt(text: string): string {
  return JSON.stringify(text.length > 60 ? `${text.slice(0, 60)}...` : text);
}
