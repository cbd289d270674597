/// <reference lib="esnext.disposable" preserve="true" />

/** Something that can be called off, by `cancel()` or a `using` declaration. Dropping a guard cancels nothing. */
export interface Guard extends Disposable {
  cancel(): void;
}

/** A guard that calls `release` the first time it is cancelled. */
export function guard(release: () => void): Guard {
  let active = true;
  const cancel = (): void => {
    if (!active) return;
    active = false;
    release();
  };
  return { cancel, [Symbol.dispose]: cancel };
}
