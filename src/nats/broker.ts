import type { Msg, NatsConnection, Subscription } from "@nats-io/transport-node";
import { messageOf } from "../kernel/logger.js";
import type { Core } from "../node/core.js";
import { type Client, milliseconds } from "./client.js";
import { Subjects } from "./subjects.js";

/** A node's one connection to NATS. */
export class Broker {
  readonly core: Core;
  readonly client: Client;
  readonly connection: NatsConnection;
  readonly subjects: Subjects;
  /** While this is false, the client drops what is published. */
  isConnected = true;
  /** Called after a reconnection, when anything may have been missed. */
  readonly onReconnect: (() => void)[] = [];
  private knownMaxPayload = 0;
  private readonly sleepers = new Set<() => void>();

  constructor(core: Core, client: Client, connection: NatsConnection) {
    this.core = core;
    this.client = client;
    this.connection = connection;
    this.subjects = new Subjects(core.settings);
    this.knownMaxPayload = this.maxPayloadBytes;
    void this.followStatus();
  }

  get maxPayloadBytes(): number {
    this.knownMaxPayload = this.connection.info?.max_payload ?? this.knownMaxPayload;
    return this.knownMaxPayload;
  }

  get isRunning(): boolean {
    return this.core.phase === "running";
  }

  subscribe(subject: string, hear: (message: Msg) => void): Subscription {
    return this.connection.subscribe(subject, {
      callback: (error, message) => {
        try {
          // An error is a refused permission, which the status reports too.
          if (error === null) hear(message);
        } catch (thrown) {
          // Thrown into the client, it would end all reading.
          this.core.peerLog("warn", `a NATS message to ${subject} was dropped: ${messageOf(thrown)}`);
        }
      },
    });
  }

  /** Waits, but not past a call of `onWake`'s argument, nor past the closing. */
  sleep(seconds: number, onWake?: (wake: () => void) => void): Promise<void> {
    return new Promise((resolve) => {
      const wake = (): void => {
        timer.cancel();
        this.sleepers.delete(wake);
        resolve();
      };
      const timer = this.core.clock.after(this.connection.isClosed() ? 0 : seconds, wake);
      this.sleepers.add(wake);
      onWake?.(wake);
    });
  }

  /** Whether `work` succeeds within `seconds`. */
  async succeeds(work: Promise<unknown>, seconds: number): Promise<boolean> {
    let succeeded = false;
    await this.sleep(seconds, (wake) => void work.then(() => (succeeded = true)).then(wake, wake));
    return succeeded;
  }

  /** Gives `lastWords` and what was published up to `seconds` to reach the server. */
  async close(lastWords: Promise<unknown>, seconds: number): Promise<void> {
    const flushed = lastWords.then(() => this.connection.flush());
    await this.succeeds(flushed, this.isConnected ? seconds : 0);
    await this.connection.close();
    for (const wake of [...this.sleepers]) wake();
  }

  private async followStatus(): Promise<void> {
    const { peerLog } = this.core;
    for await (const status of this.connection.status()) {
      if (status.type === "error") peerLog("error", `NATS reports: ${messageOf(status.error)}`);
      else if (status.type === "disconnect" && this.isConnected) {
        this.isConnected = false;
        peerLog("warn", `lost the connection to NATS at ${status.server}, which will be retried`);
      } else if (status.type === "reconnect") {
        this.isConnected = true;
        peerLog("info", `connected to NATS again, at ${status.server}`);
        for (const recover of this.onReconnect) recover();
      }
    }
  }
}

/** The answer to a request, or `undefined` if nobody subscribes to the subject or none comes in time. */
export function answerTo(
  connection: NatsConnection,
  subject: string,
  question: Uint8Array,
  seconds: number,
): Promise<Uint8Array | undefined> {
  return connection.request(subject, question, { timeout: milliseconds(seconds) }).then(
    ({ data }) => data,
    () => undefined,
  );
}

export function asBuffer(bytes: Uint8Array): Buffer {
  return Buffer.from(bytes.buffer, bytes.byteOffset, bytes.byteLength);
}
