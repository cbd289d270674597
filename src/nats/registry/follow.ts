import type { Msg } from "@nats-io/transport-node";
import { beatSeconds, milliseconds } from "../client.js";
import type { Bucket } from "./bucket.js";

const FATAL_SILENT_BEATS = 3;
const STATUS_CONTROL = 100;

export interface Follower {
  /** Every value is about to be given again, oldest first. */
  begin(): void;
  /** An empty value is a deletion. */
  value(key: string, sealed: Uint8Array, revision: number): void;
  /** All that the bucket holds now has been given. */
  caughtUp(): void;
}

/**
 * Gives `follower` the values of the keys that match `filter`, and every change to them, for as long as the node runs.
 * The client's own watch does not say when it has caught up, and takes up to a minute to recover from a lost server.
 */
export async function follow(bucket: Bucket, filter: string, follower: Follower): Promise<void> {
  const { broker } = bucket;
  let interrupt = (): void => {};
  broker.onReconnect.push(() => interrupt());
  for (let failures = 0; broker.isRunning; ) {
    const reading = new Reading(bucket, follower);
    interrupt = () => reading.stop();
    try {
      await bucket.ensure();
      await reading.start(filter);
      failures = 0;
      await reading.untilBroken();
    } catch (error) {
      await bucket.backOff(error, failures++);
    } finally {
      reading.stop();
    }
  }
}

/** One consumer. It ends at the first sign that it has missed something. */
class Reading {
  private readonly bucket: Bucket;
  private readonly follower: Follower;
  private readonly onStop: (() => void)[] = [];
  private stopped = false;
  private delivered = 0;
  private silentBeats = 0;

  constructor(bucket: Bucket, follower: Follower) {
    this.bucket = bucket;
    this.follower = follower;
  }

  async start(filter: string): Promise<void> {
    const { broker } = this.bucket;
    const manager = await this.bucket.jetstream().jetstreamManager(false);
    if (this.stopped) return;
    const inbox = broker.client.core.createInbox();
    const subscription = broker.subscribe(inbox, (message) => this.hear(message));
    // The server drops a consumer that has no subscriber.
    this.onStop.push(() => subscription.unsubscribe());
    this.follower.begin();
    const { num_pending, delivered } = await manager.consumers.add(`KV_${this.bucket.name}`, {
      deliver_subject: inbox,
      filter_subject: this.bucket.keyPrefix + filter,
      deliver_policy: "all",
      ack_policy: "none",
      flow_control: true,
      idle_heartbeat: milliseconds(beatSeconds(broker.core.settings)) * 1e6,
      mem_storage: true,
      num_replicas: 1,
    });
    if (num_pending === 0 && delivered.consumer_seq === this.delivered && !this.stopped) this.follower.caughtUp();
  }

  async untilBroken(): Promise<void> {
    const { broker } = this.bucket;
    let wake = (): void => {};
    this.onStop.push(() => wake());
    while (!this.stopped && broker.isRunning && this.silentBeats++ < FATAL_SILENT_BEATS) {
      await broker.sleep(beatSeconds(broker.core.settings), (early) => (wake = early));
    }
  }

  stop(): void {
    this.stopped = true;
    for (const stop of this.onStop.splice(0)) stop();
  }

  private hear(message: Msg): void {
    this.silentBeats = 0;
    if (!message.subject.startsWith(this.bucket.keyPrefix)) {
      this.hearStatus(message);
      return;
    }
    // $JS.ACK.[domain.account.]stream.consumer.attempts.revision.number.time.pending
    const tokens = (message.reply ?? "").split(".");
    const [revision = 0, number, , pending] = tokens.slice(tokens.length === 9 ? 5 : 7).map(Number);
    if (number !== ++this.delivered) {
      this.stop();
      return;
    }
    this.follower.value(message.subject.slice(this.bucket.keyPrefix.length), message.data, revision);
    if (pending === 0) this.follower.caughtUp();
  }

  /** A request of the flow control, or a heartbeat. */
  private hearStatus(message: Msg): void {
    const { headers } = message;
    const stalled = headers?.get("Nats-Consumer-Stalled");
    if (headers?.code !== STATUS_CONTROL) this.stop();
    else if (message.reply) message.respond();
    else if (Number(headers.get("Nats-Last-Consumer")) !== this.delivered) this.stop();
    else if (stalled) this.bucket.broker.connection.publish(stalled);
    else this.follower.caughtUp();
  }
}
