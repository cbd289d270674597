/** The JSON payload of both contenders. */
export interface Tick {
  number: number;
  text: string;
}

/** A sender waits for the server after this many bytes, but for the batch before the last, so the pipe stays full. */
const WINDOW_BYTES = 64 * 1024;

export function windowOf(text: string): number {
  return Math.ceil(WINDOW_BYTES / (text.length + 22));
}

/** Checks that ticks arrive whole and in order, and lets the suite wait for them. */
export class Arrivals {
  #count = 0;
  #waiter: { count: number; resolve(): void } | undefined;

  check(tick: Tick): void {
    if (tick.number !== this.#count) throw new Error(`expected tick ${this.#count}, not ${tick.number}`);
    if (++this.#count === this.#waiter?.count) this.#waiter.resolve();
  }

  async reach(count: number): Promise<void> {
    if (this.#count < count) await new Promise<void>((resolve) => (this.#waiter = { count, resolve }));
  }
}
