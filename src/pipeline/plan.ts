import { builtIns, resolveName } from "./catalogue.js";
import type { AnyComponent, Kind } from "./component.js";
import { readOptions } from "./options.js";
import { UsageError, unknownName, within } from "./usage.js";

/** A part as the user wrote it. */
export interface Declaration {
  readonly kind: Kind;
  readonly name: string;
  /** How errors refer to it. */
  readonly label: string;
  readonly spec: Readonly<Record<string, unknown>>;
}

/** A part with its options checked and its targets found. */
export interface Part {
  readonly kind: Kind;
  readonly label: string;
  readonly builtIn: AnyComponent | undefined;
  /** If it is not built in: the user's component, or the name of its module. */
  readonly custom: unknown;
  readonly options: Readonly<Record<string, unknown>>;
  readonly targets: readonly Part[];
}

export interface Plan {
  readonly inputs: readonly Part[];
  /** The head of the chain that takes error reports. */
  readonly errors: Part;
  readonly unused: readonly Part[];
}

/** Checks a chain as a whole. Parts may be declared in any order. */
export function makePlan(declarations: readonly Declaration[], errorsName: string): Plan {
  const byName = new Map<string, Declaration>();
  for (const declaration of declarations) {
    if (byName.has(declaration.name)) throw new UsageError(`two parts of the chain are named "${declaration.name}"`);
    byName.set(declaration.name, declaration);
  }
  const targetNames = declarations
    .filter(({ kind, name }) => kind !== "input" && name !== errorsName)
    .map(({ name }) => name);
  const parts = new Map<string, Part>();

  function partOf(name: string, path: readonly string[]): Part {
    if (path.includes(name)) {
      throw new UsageError(`the chain has a cycle: ${[...path.slice(path.indexOf(name)), name].join(" -> ")}`);
    }
    const known = parts.get(name);
    if (known) return known;
    const { targets, ...checked } = check(byName.get(name) as Declaration, byName, targetNames);
    const part = { ...checked, targets: targets.map((target) => partOf(target, [...path, name])) };
    parts.set(name, part);
    return part;
  }

  const all = declarations.map(({ name }) => partOf(name, []));
  const inputs = all.filter(({ kind }) => kind === "input");
  if (inputs.length === 0) throw new UsageError("the chain has no input");
  const errors = partOf(errorsName, []);
  const used = reachableFrom([...inputs, errors]);
  return { inputs, errors, unused: all.filter((part) => !used.has(part)) };
}

function check(
  { kind, label, spec }: Declaration,
  byName: ReadonlyMap<string, Declaration>,
  targetNames: readonly string[],
): Omit<Part, "targets"> & { targets: string[] } {
  try {
    const { class: custom, output_to: outputTo, ...given } = spec;
    if (custom === undefined || custom === null) {
      throw new UsageError('class is required: a built-in\'s name, "+./module.js", or the component itself');
    }
    const builtIn = typeof custom === "string" ? resolveName(kind, custom) : undefined;
    const options = builtIn ? readOptions(builtIn.options, given) : given;
    builtIn?.check?.(options);
    const targets: unknown[] = outputTo === undefined ? [] : [outputTo].flat();
    if (kind === "output" && targets.length > 0) throw new UsageError("an output takes no output_to");
    if (kind !== "output" && targets.length === 0) {
      throw new UsageError("output_to is required: the name of the part that gets its events");
    }
    if (targets.length > 1 && builtIn !== builtIns.filter.T) {
      throw new UsageError('only a filter of class "T" takes a list in output_to');
    }
    for (const target of targets) {
      if (typeof target !== "string") throw new UsageError("output_to must be the name of a part");
      if (byName.get(target)?.kind === "input") throw new UsageError(`output_to names the input "${target}"`);
      if (!byName.has(target)) throw unknownName("output_to", target, targetNames);
    }
    return { kind, label, builtIn, custom, options, targets: targets as string[] };
  } catch (error) {
    throw within(label, error);
  }
}

export function reachableFrom(heads: readonly Part[]): Set<Part> {
  const found = new Set(heads);
  for (const part of found) for (const target of part.targets) found.add(target);
  return found;
}
