import type { Clock } from "./clock.js";
import { Ring } from "./ring.js";

/** How long jobs may run before timers and sockets get a turn. */
const SLICE_SECONDS = 0.004;
/** The same as a count, for a clock that stands still while code runs. */
const SLICE_JOBS = 1 << 16;
const MOST_JOBS_BETWEEN_CLOCK_READS = 32;

export interface Runner<Job> {
  /** Calls `body`, which calls `runJob` any number of times. */
  aroundJobs(body: () => void): void;
  /** Must not throw. */
  runJob(job: Job, payload: unknown[]): void;
}

/** Runs jobs in order, never inside the call that adds one, in slices that cannot starve the event loop. */
export class RunQueue<Job> {
  private readonly jobs = new Ring<Job, unknown[]>();
  private readonly clock: Clock;
  private readonly runner: Runner<Job>;
  /** Whether something is already bound to run the jobs. */
  private attended = false;
  private running = false;
  private turnPlanned = false;
  private sliceEnd = 0;
  private sliceJobs = 0;
  /** The clock is read after a slice's first job, then less often while the jobs prove quick. */
  private stride = 1;
  private jobsUntilClockRead = 1;

  constructor(clock: Clock, runner: Runner<Job>) {
    this.clock = clock;
    this.runner = runner;
  }

  get length(): number {
    return this.jobs.length;
  }

  push(job: Job, payload: unknown[]): void {
    this.jobs.push(job, payload);
    if (!this.attended) this.attend();
  }

  pushFront(job: Job, payload: unknown[]): void {
    this.jobs.pushFront(job, payload);
    if (!this.attended) this.attend();
  }

  /** Promises a call of `runNow`, which saves scheduling the jobs that are added until then. */
  expectRun(): void {
    this.attended = true;
  }

  /** Runs a fresh slice. For callers that the event loop has just woken, such as a socket's reader. */
  runNow(): void {
    if (this.running) return;
    // Slow handlers have used up this turn; a second read must not give them another slice.
    if (this.turnPlanned) return;
    this.sliceEnd = this.clock.now() + SLICE_SECONDS;
    this.sliceJobs = 0;
    this.stride = 1;
    this.jobsUntilClockRead = 1;
    this.run();
  }

  private attend(): void {
    this.attended = true;
    this.clock.soon(this.continueSlice);
  }

  // A chain of awaited local calls never leaves the microtask queue, so the slice spans its runs.
  private readonly continueSlice = (): void => {
    if (!this.turnPlanned) this.run();
  };

  private readonly takeTurn = (): void => {
    this.turnPlanned = false;
    this.runNow();
  };

  private sliceIsOver(): boolean {
    this.sliceJobs += this.stride;
    if (this.sliceJobs >= SLICE_JOBS || this.clock.now() >= this.sliceEnd) return true;
    this.stride = Math.min(this.stride * 2, MOST_JOBS_BETWEEN_CLOCK_READS);
    this.jobsUntilClockRead = this.stride;
    return false;
  }

  private run(): void {
    this.running = true;
    this.attended = true;
    this.runner.aroundJobs(this.runJobs);
    this.running = false;
    this.finishRun();
  }

  private readonly runJobs = (): void => {
    const { jobs, runner } = this;
    while (jobs.length > 0 && (this.jobsUntilClockRead > 0 || !this.sliceIsOver())) {
      this.jobsUntilClockRead--;
      runner.runJob(jobs.firstKey(), jobs.shift());
    }
  };

  private finishRun(): void {
    if (this.jobs.length === 0) {
      this.attended = false;
      this.jobs.trim();
    } else {
      this.turnPlanned = true;
      this.clock.nextTurn(this.takeTurn);
    }
  }
}
