import type { Outcome } from "../component.js";

/** Follows a batch through every branch of the pipeline, and tells its input when nothing holds it any more. */
export class Ticket {
  /** The input that the events came from. Reports on their way to the error output have none. */
  readonly input: string | undefined;
  outcome: Outcome = "accepted";
  readonly #done: (outcome: Outcome) => void;
  #holds = 1;

  constructor(input: string | undefined, done: (outcome: Outcome) => void) {
    this.input = input;
    this.#done = done;
  }

  hold(): void {
    this.#holds++;
  }

  release(): void {
    if (--this.#holds === 0) this.#done(this.outcome);
  }
}

/** Events travel together, so that one costs no promise and no write of its own. Stages never change a batch. */
export interface Batch {
  readonly events: readonly unknown[];
  readonly lines: readonly number[];
  readonly ticket: Ticket;
}

/** Takes a batch. A stage that is not done with it on return holds its ticket. */
export type Stage = (batch: Batch) => void;
