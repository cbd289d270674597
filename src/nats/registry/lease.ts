import type { KV, KvEntry } from "@nats-io/kv";
import type { Cluster } from "../../global/cluster.js";
import { LEASES } from "../../global/registry.js";
import type { Timer } from "../../kernel/clock.js";
import type { LocalPort } from "../../kernel/port.js";
import { PASSIVE, Watcher } from "../../kernel/watcher.js";
import type { Core } from "../../node/core.js";
import { digest } from "../subjects.js";
import type { Bucket } from "./bucket.js";

const TRIES_PER_TERM = 10;
/** The holder gives up this far into the term. The rest allows for late timers, and clocks that run at other rates. */
const HOLDERS_SHARE = 0.8;

/** The holder's port ID, and how long the lease lasts after this write. A released one has no holder. */
type Terms = [holder: string | null, seconds: number];

/**
 * One port's bid for a lease. Every write names the revision that it replaces, so JetStream decides who wins. No two
 * clocks are compared: a holder counts from before it sent its write, and a rival from after it read that write.
 */
export class Lease {
  readonly name: string;
  readonly port: LocalPort;
  /** Resolves with the fencing token, which is the revision of the write that took the lease. */
  readonly granted: Promise<number>;
  /** Resolves once the port has died and the lease is given back. */
  readonly ended: Promise<void>;
  private readonly bucket: Bucket;
  private readonly cluster: Cluster;
  private readonly core: Core;
  private readonly key: string;
  private readonly termSeconds: number;
  private grant: (token: number) => void = () => {};
  /** Set from when the lease is held. */
  private expiry: Timer | undefined = undefined;
  private mayBeHeld = false;
  private rival = { revision: 0, seenAt: 0 };

  constructor(bucket: Bucket, cluster: Cluster, name: string, port: LocalPort) {
    this.bucket = bucket;
    this.cluster = cluster;
    this.core = bucket.broker.core;
    this.name = name;
    this.key = `lease.${digest(name)}`;
    this.port = port;
    this.termSeconds = this.core.settings.monitorTimeout;
    this.granted = new Promise((resolve, reject) => {
      this.grant = resolve;
      new Watcher(PASSIVE, () => reject(new Error(`${port.id} died before it got the lease`))).attach(port);
    });
    this.ended = this.run();
  }

  private async run(): Promise<void> {
    const { broker } = this.bucket;
    const pause = this.termSeconds / TRIES_PER_TERM;
    let wake = (): void => {};
    new Watcher(PASSIVE, () => wake()).attach(this.port);
    const { registry } = this.cluster;
    let nextPause = pause;
    // The holder's entry goes a moment before its lease does, so this looks several times in quick succession.
    const stopListening = registry.listen(LEASES, (name) => {
      if (name !== this.name || registry.winner(LEASES, name) !== undefined) return;
      nextPause = pause / 32;
      wake();
    });
    const values = await this.bucket.values(this.answerSeconds);
    await this.cluster.synced(pause).catch(() => {});
    while (!this.port.dead) {
      const paced = broker.sleep(nextPause, (early) => (wake = early));
      nextPause = Math.min(pause, 2 * nextPause);
      // Unless it is synced, this node may have the wrong secret. A failure is made good by a later try, or by expiry.
      if (this.cluster.isSynced) await this.bid(values).catch(() => {});
      await paced;
    }
    stopListening();
    this.expiry?.cancel();
    if (this.mayBeHeld) await this.release(values).catch(() => {});
  }

  /** Takes the lease if it is free, or renews it. */
  private async bid(values: KV): Promise<void> {
    const { clock } = this.core;
    const entry = await values.get(this.key);
    const [holder, seconds] = this.termsIn(entry);
    const revision = entry?.revision ?? 0;
    if (holder !== this.port.id) {
      if (this.expiry !== undefined) this.lose();
      if (revision !== this.rival.revision) this.rival = { revision, seenAt: clock.now() };
      if (clock.now() - this.rival.seenAt < seconds) return;
    }
    if (this.port.dead) return;
    const heldUntil = clock.now() + this.termSeconds * HOLDERS_SHARE;
    this.mayBeHeld = true;
    const token = await this.write([this.port.id, this.termSeconds], revision);
    if (this.port.dead || clock.now() >= heldUntil) return;
    if (this.expiry === undefined) this.cluster.set(LEASES, this.name, token, this.port);
    this.expiry?.cancel();
    this.expiry = clock.after(heldUntil - clock.now(), () => this.lose());
    this.grant(token);
  }

  private lose(): void {
    this.core.kernel.end(this.port, ["lease_lost", this.name]);
  }

  private async release(values: KV): Promise<void> {
    const entry = await values.get(this.key);
    if (entry !== null && this.termsIn(entry)[0] === this.port.id) await this.write([null, 0], entry.revision);
  }

  /** A deletion, or a value that does not open, proves nothing about the holder. So it is waited out. */
  private termsIn(entry: KvEntry | null): Terms {
    if (entry === null) return [null, 0];
    const opened = this.bucket.seal.open(this.key, entry.value);
    return opened === undefined ? [null, this.termSeconds] : JSON.parse(opened.toString());
  }

  private write(terms: Terms, revision: number): Promise<number> {
    return this.bucket.replace(this.key, revision, Buffer.from(JSON.stringify(terms)), this.answerSeconds);
  }

  private get answerSeconds(): number {
    return (2 * this.termSeconds) / TRIES_PER_TERM;
  }
}
