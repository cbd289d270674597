// Checks of what callers pass in, for those who have no compiler. Actors use only the public API, so they have their own.

/** Throws a `TypeError` that starts with `what` unless the value will do. */
export type Check = (what: string, value: unknown) => void;

export function must(be: string, test: (value: unknown) => boolean): Check {
  return (what, value) => {
    if (!test(value)) throw new TypeError(`${what} must be ${be}, but is ${show(value)}`);
  };
}

export const isObject = (value: unknown): value is Record<string, unknown> =>
  typeof value === "object" && value !== null && !Array.isArray(value);

export const aFunction: Check = must("a function", (value) => typeof value === "function");
export const aName: Check = must("a string that is not empty", (value) => typeof value === "string" && value !== "");
export const aPort: Check = must("a port ID", (value) => typeof value === "string" && /^[^#]+#./.test(value));
export const anArray: Check = must("an array", Array.isArray);
export const anObject: Check = must("an object", isObject);
export const aNode: Check = must("a node from createNode", (value) => isObject(value) && "NODE" in value);
export const aDuration: Check = must(
  "a number of seconds, 0 or more",
  (value) => typeof value === "number" && value >= 0,
);

/** A duration in the settings, under the same rule as a node's options. */
export const seconds: Check = (what, value) => {
  aDuration(what, value);
  const given = value as number;
  if (given < 1000 || given % 500 !== 0) return;
  const remedy = `write ${given / 1000} (or ${given + 1} for so long a wait)`;
  throw new TypeError(`${what} is in seconds, and ${given} looks like milliseconds; ${remedy}`);
};

export function wholeNumber(least: number): Check {
  return must(`a whole number, ${least} or more`, (value) => Number.isSafeInteger(value) && (value as number) >= least);
}

export function limit(least: number): Check {
  return (what, value) => value === Infinity || wholeNumber(least)(what, value);
}

export function oneOf(choices: readonly string[]): Check {
  return must(`one of ${choices.map(show).join(", ")}`, (value) => choices.includes(value as string));
}

/** Checks an object of settings. A misspelt key is an error, since its value would otherwise be ignored. */
export function checkSettings(
  owner: string,
  settings: unknown,
  required: Record<string, Check>,
  optional: Record<string, Check>,
): void {
  anObject(`the settings of ${owner}`, settings);
  const given = settings as Record<string, unknown>;
  const checks = { ...required, ...optional };
  for (const key of Object.keys(given)) {
    if (Object.hasOwn(checks, key)) continue;
    throw new TypeError(`${owner} has no setting ${show(key)}; it takes ${Object.keys(checks).join(", ")}`);
  }
  for (const [key, check] of Object.entries(checks)) {
    if (given[key] !== undefined || key in required) check(`"${key}" of ${owner}`, given[key]);
  }
}

function show(value: unknown): string {
  if (typeof value === "string") return JSON.stringify(value.slice(0, 100));
  if (value instanceof Promise) return "a promise (await it)";
  if (Array.isArray(value)) return "an array";
  if (isObject(value)) return "an object";
  return typeof value === "function" ? "a function" : String(value);
}
