export function isPlainObject(value: unknown): value is Record<string, unknown> {
  if (typeof value !== "object" || value === null) return false;
  const prototype: object | null = Object.getPrototypeOf(value);
  // The last test admits objects from another realm, such as a test runner's sandbox.
  return prototype === Object.prototype || prototype === null || Object.getPrototypeOf(prototype) === null;
}

export function isAsyncFunction(value: unknown): boolean {
  return Object.prototype.toString.call(value) === "[object AsyncFunction]";
}

/** What a wrong argument is, for an error message. */
export function kindOf(value: unknown): string {
  if (value === null || value === undefined) return String(value);
  if (isPlainObject(value)) return "a plain object";
  return typeof value === "object" ? `an instance of ${value.constructor?.name}` : `a ${typeof value}`;
}

export function requireFunction(value: unknown, what: string): void {
  if (typeof value !== "function") throw new TypeError(`${what} must be a function, not ${kindOf(value)}`);
}

export function refuseUnknownKeys(options: object, known: string[], what: string): void {
  if (!isPlainObject(options)) throw new TypeError(`${what} takes an object of options, not ${kindOf(options)}`);
  const unknown = Object.keys(options).find((key) => !known.includes(key));
  if (unknown !== undefined) {
    throw new TypeError(`${what} has no option ${JSON.stringify(unknown)}; it takes ${known.join(", ")}`);
  }
}
