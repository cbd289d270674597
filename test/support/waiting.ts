import { vi } from "vitest";

/** Repeats a check until it passes, for a change that sends no event. */
export const eventually = (check) => vi.waitFor(check, { timeout: 50_000, interval: 10 });
