import type { Clock } from "../../kernel/clock.js";
import type { Reason } from "../../kernel/reason.js";
import { Preview } from "./preview.js";
import type { Death } from "./types.js";

const PAGE_DEATHS = 100;
const REASON_CHARACTERS = 4096;
const SMALL_PARTS = 4;
const SMALL_CHARACTERS = 256;

/** Entries share this, where each would box a number of its own. */
type Moment = Pick<Death, "time">;

interface Entry {
  readonly port: string;
  readonly moment: Moment;
  readonly reason: Reason;
  readonly isPreview: boolean;
}

/**
 * The last abnormal deaths. Some programs end every port with its result, so adding one must cost next to nothing.
 * It keeps two pages instead of a ring, since a ring grows old, and each store into it must then tell the collector.
 */
export class DeathLog {
  count = 0;
  private readonly clock: Clock;
  private page: Entry[] = [];
  private pageBefore: Entry[] = [];
  private now: Moment | undefined = undefined;

  constructor(clock: Clock) {
    this.clock = clock;
  }

  add(port: string, reason: Reason): void {
    const moment = this.now ?? this.readClock();
    // A small reason keeps nothing else alive, so it need not be copied until someone looks.
    const isPreview = !isSmall(reason);
    const entry: Entry = { port, moment, reason: isPreview ? preview(reason) : reason, isPreview };
    const at = this.count++ % PAGE_DEATHS;
    if (at === 0) {
      this.pageBefore = this.page;
      this.page = new Array<Entry>(PAGE_DEATHS);
    }
    this.page[at] = entry;
  }

  /** One page's worth, newest first. */
  recent(): Death[] {
    const filled = this.count % PAGE_DEATHS || PAGE_DEATHS;
    return [...this.pageBefore.slice(filled), ...this.page.slice(0, filled)]
      .reverse()
      .map(({ port, moment: { time }, reason, isPreview }) => ({
        port,
        time,
        reason: isPreview ? reason : preview(reason),
      }));
  }

  /** The clock costs more than all the rest, so the deaths of one uninterrupted run share a reading. */
  private readClock(): Moment {
    void Promise.resolve().then(() => {
      this.now = undefined;
    });
    this.now = { time: this.clock.epoch() };
    return this.now;
  }
}

function isSmall(reason: Reason): boolean {
  if (reason.length > SMALL_PARTS) return false;
  for (let index = 0; index < reason.length; index++) {
    const part: unknown = reason[index];
    if (typeof part === "string" ? part.length > SMALL_CHARACTERS : typeof part !== "number") return false;
  }
  return true;
}

function preview(reason: Reason): unknown[] {
  return new Preview(REASON_CHARACTERS).list(reason);
}
