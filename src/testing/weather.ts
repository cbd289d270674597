import type { Chance } from "./chance.js";
import type { Life } from "./life.js";
import type { Timeline } from "./timeline.js";

const SHORTEST_DELAY_SECONDS = 0.000_001;
/** How long after a heal TCP may take to send again what was lost. */
const MOST_RETRANSMIT_SECONDS = 0.2;

/** Where a node runs. It outlives a crash, and so do the partitions around it. */
export class Machine {
  label: string;
  /** What it sends to these is lost. */
  readonly cutOffFrom = new Set<Machine>();
  powered = true;
  life: Life | undefined = undefined;

  constructor(label: string) {
    this.label = label;
  }
}

/** The state of the network between the machines. */
export class Weather {
  readonly timeline: Timeline;
  readonly chance: Chance;
  leastLatencySeconds = 0.000_5;
  mostLatencySeconds = 0.001_5;
  mostPieceBytes = 64 * 1024;
  /** How much a connection takes from its writer before the reader has read any. */
  windowBytes = 256 * 1024;
  private retries: (() => void)[] = [];

  constructor(timeline: Timeline, chance: Chance) {
    this.timeline = timeline;
    this.chance = chance;
  }

  latency(): number {
    return Math.max(SHORTEST_DELAY_SECONDS, this.chance.between(this.leastLatencySeconds, this.mostLatencySeconds));
  }

  passes(from: Machine, to: Machine): boolean {
    return from.powered && to.powered && !from.cutOffFrom.has(to);
  }

  /** Calls back some time after the next improvement. */
  retryLater(retry: () => void): void {
    this.retries.push(retry);
  }

  improved(): void {
    for (const retry of this.retries.splice(0)) {
      this.timeline.after(this.latency() + this.chance.between(0, MOST_RETRANSMIT_SECONDS), retry);
    }
  }
}
