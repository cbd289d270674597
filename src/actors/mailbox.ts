import { kil, SELF } from "../api/index.js";
import { type Check, wholeNumber } from "./check.js";
import { logError, PLACEMENT, type Placement } from "./home.js";

const MAX_MAILBOX = 100_000;

/** How many waiting messages a port takes in a row before other ports, timers and sockets get a turn. */
export const MESSAGES_PER_TURN = 32;

/** The settings of a port that has a mailbox. */
export interface MailboxOptions extends Placement {
  /** The most messages that may wait. One more kills the port with `["mailbox_overflow", limit]`. Default 100,000. */
  maxMailbox?: number | undefined;
}

export const MAILBOX_OPTIONS: Record<string, Check> = { ...PLACEMENT, maxMailbox: wholeNumber(0) };

interface Letter {
  readonly message: unknown[];
  next: Letter | undefined;
}

/** Messages that wait, oldest first. A list, so that one can be taken from the middle without moving the rest. */
export class Mailbox {
  size = 0;
  private readonly limit: number;
  private first: Letter | undefined;
  private last: Letter | undefined;

  constructor({ maxMailbox = MAX_MAILBOX }: MailboxOptions) {
    this.limit = maxMailbox;
  }

  /** Only for the owner's handler: it kills `SELF()` if there is no room. */
  add(message: unknown[]): void {
    if (this.size >= this.limit) {
      this.clear();
      logError(
        `${SELF()} was killed: more than ${this.limit} messages were waiting; slow its senders or raise maxMailbox`,
      );
      kil(SELF(), "mailbox_overflow", this.limit);
      return;
    }
    const letter: Letter = { message, next: undefined };
    if (this.last === undefined) this.first = letter;
    else this.last.next = letter;
    this.last = letter;
    this.size++;
  }

  /** Removes the oldest message, or the oldest that matches. */
  take(matches?: (message: unknown[]) => unknown): unknown[] | undefined {
    let previous: Letter | undefined;
    for (let letter = this.first; letter !== undefined; previous = letter, letter = letter.next) {
      if (matches !== undefined && !matches(letter.message)) continue;
      if (previous === undefined) this.first = letter.next;
      else previous.next = letter.next;
      if (letter === this.last) this.last = previous;
      this.size--;
      return letter.message;
    }
    return undefined;
  }

  clear(): void {
    this.first = undefined;
    this.last = undefined;
    this.size = 0;
  }
}
