import { basename } from "node:path";
import type { Chain } from "../chain.js";
import { flag, numeric, readOption, type Type, text } from "../options.js";
import { scriptFolders } from "../run.js";
import { UsageError } from "../usage.js";
import { componentFlags, runCommand } from "./command.js";
import type { Flags } from "./flags.js";
import type { ComponentChoice, Settings } from "./settings.js";

/** One of a script's own options. It has the type of its default; without a default it is text, and required. */
export interface ScriptOption {
  default?: string | number | boolean;
  help?: string;
}

type ValueOf<Option> = Option extends { default: boolean }
  ? boolean
  : Option extends { default: number }
    ? number
    : string;

/** A command of your own, built on a chain. */
export interface LogScript<Options extends Record<string, ScriptOption>, Slot extends string> {
  /** For the help and for errors. The script's file name by default. */
  name?: string;
  /** Each becomes a flag, and a key of `--configfile`. */
  options?: Options;
  /** Each becomes `--NAME` and `--NAME_options`. The value is the default class; with `undefined` it is required. */
  components?: Record<Slot, string | undefined>;
  chain(
    options: { [Name in keyof Options]: ValueOf<Options[Name]> },
    components: Record<Slot, ComponentChoice>,
  ): Chain | Promise<Chain>;
}

/** Runs a script as `message-pass` runs, with `--configfile`, `--daemonize` and the rest, and then ends the process. */
export function runLogScript<Options extends Record<string, ScriptOption>, Slot extends string = never>(
  script: LogScript<Options, Slot>,
): Promise<void> {
  if (typeof script?.chain !== "function") {
    throw new UsageError("runLogScript takes an object with a chain function: { chain: () => logChain(...) }");
  }
  const name = script.name ?? basename(process.argv[1] ?? "script");
  const options = Object.entries<ScriptOption>(script.options ?? {});
  const slots = Object.entries<string | undefined>(script.components ?? {});
  const flags: Flags = Object.assign(
    {},
    ...options.map(([key, { default: fallback, help = "" }]) => {
      if (typeof fallback === "boolean") return { [flagName(key)]: { help } };
      return { [flagName(key)]: { value: "VALUE", help: `${help} (${fallback ?? "required"})`.trim() } };
    }),
    ...slots.map(([key, fallback]) => componentFlags(flagName(key), `a component (${fallback ?? "required"})`)),
  );

  function chainOf(settings: Settings): Chain | Promise<Chain> {
    if (settings.chain) throw new UsageError("this script builds its own chain, so --configfile cannot export one");
    const values = options.map(([key, { default: fallback, help = "see --help" }]) => {
      const option = { type: typeOf(fallback), help, fallback, isRequired: fallback === undefined };
      return [key, readOption(`--${flagName(key)}`, option, settings.get(flagName(key)))];
    });
    const components = slots.map(([key, fallback]) => [key, onlyComponent(settings, flagName(key), fallback)]);
    return script.chain(Object.fromEntries(values), Object.fromEntries(components));
  }
  return runCommand({ name, usage: `Usage: ${name} [options]`, flags, moduleFolders: scriptFolders(), chainOf });
}

export function onlyComponent(settings: Settings, name: string, fallback?: string): ComponentChoice {
  const [component, another] = settings.components(name, fallback);
  if (!component) throw new UsageError(`--${name} is required; --list shows the components, and --help the rest`);
  if (another) throw new UsageError(`there can be only one ${name}; a chain can have more`);
  // A port chosen on a command line is for other processes, which the private default node cannot reach.
  return component.class === "Port" ? { node: {}, ...component } : component;
}

const flagName = (key: string): string => key.replaceAll("-", "_");

function typeOf(fallback: unknown): Type<unknown> {
  if (typeof fallback === "boolean") return flag;
  return typeof fallback === "number" ? numeric("a number", Number.isFinite) : text;
}
