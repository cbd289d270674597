import type { Clock, Timer } from "../../kernel/clock.js";
import { timeoutError } from "./errors.js";
import type { Volley } from "./volley.js";

/** The deadline of a volley whose tick has not ended yet. */
const UNSTAMPED = -1;

/** Calls with the default time-out expire in the order they were made, so one list and one timer serve them all. */
export class Deadlines {
  private readonly clock: Clock;
  private readonly seconds: number;
  private oldest: Volley | undefined = undefined;
  private newest: Volley | undefined = undefined;
  private timer: Timer | undefined = undefined;
  private keepsAlive = false;

  constructor(clock: Clock, seconds: number) {
    this.clock = clock;
    this.seconds = seconds;
  }

  /** Its time runs from the next `stamp`. */
  add(volley: Volley): void {
    volley.deadline = UNSTAMPED;
    volley.older = this.newest;
    if (this.newest === undefined) this.oldest = volley;
    else this.newest.newer = volley;
    this.newest = volley;
  }

  readonly remove = (volley: Volley): void => {
    const { older, newer } = volley;
    volley.deadline = volley.older = volley.newer = undefined;
    if (older === undefined) this.oldest = newer;
    else older.newer = newer;
    if (newer === undefined) this.newest = older;
    else newer.older = older;
    if (this.oldest !== undefined || !this.keepsAlive) return;
    this.keepsAlive = false;
    this.timer?.keepAlive(false);
  };

  /** For the end of a tick. Most local calls are over by then, and never cost a look at the clock. */
  stamp(): void {
    if (this.newest === undefined) return;
    const deadline = this.clock.now() + this.seconds;
    for (let volley: Volley | undefined = this.newest; volley?.deadline === UNSTAMPED; volley = volley.older) {
      volley.deadline = deadline;
    }
    this.timer ??= this.clock.after(this.seconds, this.expire);
    this.timer.keepAlive(true);
    this.keepsAlive = true;
  }

  stop(): void {
    this.timer?.cancel();
  }

  private readonly expire = (): void => {
    this.stamp();
    this.timer = undefined;
    const now = this.clock.now();
    for (let volley = this.oldest; volley !== undefined; volley = this.oldest) {
      const { callee, deadline = now } = volley;
      if (deadline > now) {
        this.timer = this.clock.after(deadline - now, this.expire);
        return;
      }
      volley.failAll(() => timeoutError(callee, this.seconds));
    }
  };
}
