import type { Clock } from "../../kernel/clock.js";
import type { Reason } from "../../kernel/reason.js";
import { Preview } from "./preview.js";
import type { Death } from "./types.js";

const KEPT_DEATHS = 100;
const REASON_CHARACTERS = 4096;
const SMALL_PARTS = 4;
const SMALL_CHARACTERS = 256;

/** The last abnormal deaths. Some programs end every port with its result, so adding one must cost next to nothing. */
export class DeathLog {
  count = 0;
  private readonly clock: Clock;
  private readonly ring: (Death & { isPreview: boolean })[] = [];
  private now: number | undefined = undefined;

  constructor(clock: Clock) {
    this.clock = clock;
  }

  add(port: string, reason: Reason): void {
    const at = this.count++ % KEPT_DEATHS;
    this.ring[at] ??= { port, time: 0, reason, isPreview: false };
    const death = this.ring[at];
    death.port = port;
    death.time = this.now ?? this.readClock();
    // A small reason keeps nothing else alive, so it need not be copied until someone looks.
    death.isPreview = reason.length > SMALL_PARTS || !reason.every(isSmall);
    death.reason = death.isPreview ? preview(reason) : reason;
  }

  /** Newest first. */
  recent(): Death[] {
    const oldest = this.count % KEPT_DEATHS;
    return [...this.ring.slice(oldest), ...this.ring.slice(0, oldest)]
      .reverse()
      .map(({ port, time, reason, isPreview }) => ({ port, time, reason: isPreview ? reason : preview(reason) }));
  }

  /** The clock costs more than all the rest, so the deaths of one uninterrupted run share a reading. */
  private readClock(): number {
    void Promise.resolve().then(() => {
      this.now = undefined;
    });
    this.now = this.clock.epoch();
    return this.now;
  }
}

function isSmall(part: unknown): boolean {
  return typeof part === "number" || (typeof part === "string" && part.length <= SMALL_CHARACTERS);
}

function preview(reason: Reason): unknown[] {
  return new Preview(REASON_CHARACTERS).list(reason);
}
