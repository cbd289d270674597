import { printable } from "../../kernel/logger.js";
import { type FramingName, MAX_DEPTH } from "./framing.js";

const SHOWN_STEPS = 12;
const SHOWN_KEY_LENGTH = 40;

/** Why a message cannot be sent. It learns its place in the message as it is thrown outwards. */
export class Refusal {
  private readonly cause: string;
  /** Outermost first. */
  private readonly steps: { container: object; key: string | number }[] = [];

  constructor(cause: string) {
    this.cause = cause;
  }

  /** Notes, if `thrown` is a refusal, that it arose under `key` of `container`. */
  static inside(thrown: unknown, container: object, key: string | number): unknown {
    if (thrown instanceof Refusal) thrown.steps.unshift({ container, key });
    return thrown;
  }

  toError(): Error {
    // A cycle runs into the depth or size limit, so only a refused message is searched for one.
    const containers: object[] = this.steps.map((step) => step.container);
    const repeat: number = containers.findIndex((container, index) => containers.indexOf(container) < index);
    if (repeat >= 0) return unsendable(`it is cyclic (at ${this.place(repeat)})`);
    return unsendable(`${this.cause} (at ${this.place(this.steps.length)})`);
  }

  private place(stepCount: number): string {
    const shown: string[] = this.steps.slice(0, Math.min(stepCount, SHOWN_STEPS)).map((step) => accessor(step.key));
    return `message${shown.join("")}${stepCount > SHOWN_STEPS ? "..." : ""}`;
  }
}

function accessor(key: string | number): string {
  if (typeof key === "number") return `[${key}]`;
  const short: string = key.length > SHOWN_KEY_LENGTH ? `${key.slice(0, SHOWN_KEY_LENGTH)}...` : key;
  return /^[A-Za-z_$][\w$]*$/.test(short) ? `.${short}` : `[${printable(JSON.stringify(short))}]`;
}

export const TOO_DEEP: string = `it is nested deeper than ${MAX_DEPTH} levels`;

export function tooLarge(maxMessageBytes: number): string {
  return `it is larger than maxMessageBytes (${maxMessageBytes})`;
}

export function unsendable(cause: string): Error {
  return new Error(`cannot send this message: ${cause}`);
}

export function badPacket(framing: FramingName, cause: string): Error {
  return new Error(`bad ${framing} packet: ${cause}`);
}

/** A decoder that was interrupted has lost its place, and to go on would leave a hole in the stream. */
export function interrupted(framing: FramingName): Error {
  return new Error(`this ${framing} decoder cannot go on: an earlier push failed or has not returned`);
}
