const HIGH_WATER_BYTES = 1024 * 1024;

/** The backlog at which senders are asked to wait. */
export function highWaterBytes(maxBacklogBytes: number): number {
  return Math.min(HIGH_WATER_BYTES, maxBacklogBytes / 4);
}

export function backlogCause(maxBacklogBytes: number): string {
  return `the backlog passed maxBacklogBytes (${maxBacklogBytes}); when snd returns false, await drained(port)`;
}
