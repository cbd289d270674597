// What users are given of a family: a real Map rather than a subclass, so that it prints, compares and travels as one.

export type View = ReadonlyMap<string, unknown>;

/** Below this size, a Map is rebuilt often enough by itself. */
const LEAST_SIZE_TO_HURRY = 1024;
const { set, delete: remove } = Map.prototype;
/** A number, so that it is no key of a family. */
let spare = 0;

const refuseChange: PropertyDescriptor = {
  value(): never {
    throw new TypeError("a family's Map is read-only: use dbSet and dbDel, or copy it with new Map(entries)");
  },
};

export function newView(entries: Iterable<{ key: string; value: unknown }>): View {
  const map = new Map<string, unknown>();
  for (const { key, value } of entries) map.set(key, value);
  return Object.defineProperties(map, { set: refuseChange, delete: refuseChange, clear: refuseChange });
}

export function show(view: View, key: string, value: unknown): void {
  set.call(view, key, value);
}

export function hide(view: View, key: string): void {
  remove.call(view, key);
}

/**
 * For when a deleted key has come back. A real Map cannot keep its place, as a `SteadyMap` does. Using up spare entries
 * brings forward the rebuild that clears the key's chain.
 */
export function hurryRebuild(view: View): void {
  if (view.size < LEAST_SIZE_TO_HURRY) return;
  for (let left = Math.sqrt(view.size) / 8; left > 0; left--) {
    spare = (spare + 1) % 2 ** 30;
    set.call(view, spare, null);
    remove.call(view, spare);
  }
}
