import { type Flags, JSON_FLAG, type ValuesOf } from "../frame/command.js";
import type { Draft } from "./draft.js";

export const STEP_FLAGS = {
  ...JSON_FLAG,
  reveal: { type: "switch", help: "show secrets and keys" },
  seed: { type: "list", value: "ADDRESS", help: "a seed to put in the token, in place of the usual ones" },
} as const satisfies Flags;

export type StepFlags = ValuesOf<typeof STEP_FLAGS>;

/** Changes the draft. It runs again under the file's lock, so it does nothing else; output goes to `draft.reports`. */
export type Change = (draft: Draft) => void;

/** One command in a chain. */
export interface Step {
  details?: string;
  examples: readonly [string, ...string[]];
  flags?: readonly (keyof StepFlags)[];
  /** Checks the arguments and does whatever is slow, asks the user or is random. */
  prepare(args: string[], flags: StepFlags): Change | Promise<Change>;
}
