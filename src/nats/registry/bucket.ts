import type { JetStreamClient } from "@nats-io/jetstream";
import type { KV } from "@nats-io/kv";
import { messageOf } from "../../kernel/logger.js";
import { backOffSeconds } from "../../kernel/random.js";
import type { Broker } from "../broker.js";
import { milliseconds } from "../client.js";
import { Seal } from "./seal.js";

/** The bucket forgets a value after this long, which clears away what dead nodes leave. */
export const KEEP_SECONDS = 3600;
/** More than the headers of a write take. */
const HEADERS_BYTES = 128;
const MOST_VALUE_BYTES = 256 * 1024;
const FIRST_RETRY_SECONDS = 0.1;
const MOST_RETRY_SECONDS = 2;

/** The JetStream key-value bucket of a cluster. */
export class Bucket {
  readonly broker: Broker;
  readonly name: string;
  readonly seal: Seal;
  /** Why the bucket could not be used at the last try. */
  trouble: string | undefined = undefined;

  constructor(broker: Broker, secrets: readonly string[]) {
    this.broker = broker;
    this.name = broker.subjects.bucket;
    this.seal = new Seal(secrets, this.name, broker.core.platform.random);
  }

  /** The most bytes that one value can hold, before it is sealed. */
  get roomBytes(): number {
    return this.seal.roomIn(Math.min(MOST_VALUE_BYTES, this.broker.maxPayloadBytes - HEADERS_BYTES));
  }

  jetstream(timeoutSeconds = this.broker.core.settings.connectTimeout): JetStreamClient {
    const options = { timeout: milliseconds(timeoutSeconds), checkAPI: false };
    return this.broker.client.jetstream.jetstream(this.broker.connection, options);
  }

  /** Asks the server nothing. Its reads go to the leader, since a replica may be behind. */
  values(timeoutSeconds?: number): Promise<KV> {
    return new this.broker.client.kv.Kvm(this.jetstream(timeoutSeconds)).open(this.name, { allow_direct: false });
  }

  /** Makes the bucket, unless it exists. */
  async ensure(): Promise<void> {
    const { client, connection, core } = this.broker;
    const replicas = core.settings.natsOptions.replicas ?? (connection.info?.cluster ? 3 : 1);
    const options = { history: 1, ttl: KEEP_SECONDS * 1000, replicas, allow_direct: false };
    const { ttl } = await (await new client.kv.Kvm(this.jetstream()).create(this.name, options)).status();
    if (ttl > 0 && ttl < options.ttl) {
      throw new Error("it keeps its values for less than an hour; delete it, or set natsOptions.bucket to another");
    }
  }

  /** Notes why a use of the bucket failed, and waits before try number `failures + 1`. */
  async backOff(error: unknown, failures: number): Promise<void> {
    const { core, isRunning } = this.broker;
    if (!isRunning) return;
    const trouble = `cannot use the NATS bucket "${this.name}": ${this.explain(error)}`;
    // The first failures are the ordinary business of electing a leader.
    if (failures === 2) core.peerLog("warn", `${trouble}; this will be retried`);
    this.trouble = trouble;
    await this.broker.sleep(backOffSeconds(core.platform.random, failures, FIRST_RETRY_SECONDS, MOST_RETRY_SECONDS));
  }

  private explain(error: unknown): string {
    const text = messageOf(error);
    if (!this.broker.isConnected) return "this node has lost its connection to NATS";
    if (/not enabled/.test(text)) return "JetStream does not answer; is nats-server running with --jetstream?";
    return /peers|replicas/.test(text) ? `${text}; are there as many servers as natsOptions.replicas?` : text;
  }
}
