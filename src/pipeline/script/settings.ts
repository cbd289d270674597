import { Chain } from "../chain.js";
import { isRecord } from "../text/json.js";
import { UsageError, unknownName, within } from "../usage.js";
import { parseRelaxed, readConfigFile } from "./config-file.js";
import type { Argument, Flags } from "./flags.js";

/** A component as the command line chose it: its `class`, and its options beside that. */
export interface ComponentChoice {
  class: string;
  [option: string]: unknown;
}

/** The command line, laid over the configuration file. */
export class Settings {
  /** The chain that the configuration file exports, if it does. */
  readonly chain: Chain | undefined;
  readonly #arguments: readonly Argument[];
  readonly #file: ReadonlyMap<string, unknown>;

  static async read(given: readonly Argument[], flags: Flags): Promise<Settings> {
    const path = given.find(({ name }) => name === "configfile")?.value;
    const content = path === undefined ? {} : await readConfigFile(path);
    if (content instanceof Chain) return new Settings(given, new Map(), content);
    const valid = Object.keys(flags).filter((name) => !["configfile", "help", "list", "version"].includes(name));
    const file = new Map(Object.entries(content).map(([name, value]) => [name.replaceAll("-", "_"), value]));
    for (const name of file.keys()) if (!valid.includes(name)) throw within(`${path}`, unknownName("key", name, valid));
    return new Settings(given, file, undefined);
  }

  private constructor(given: readonly Argument[], file: ReadonlyMap<string, unknown>, chain: Chain | undefined) {
    this.#arguments = given;
    this.#file = file;
    this.chain = chain;
  }

  get(name: string): unknown {
    return this.#arguments.find((argument) => argument.name === name)?.value ?? this.#file.get(name) ?? undefined;
  }

  /** The components chosen by `--name`, each with its `--name_options`. Empty if there is neither one nor a default. */
  components(name: string, fallback: string | undefined): ComponentChoice[] {
    const optionsName = `${name}_options`;
    const own = this.#arguments.filter((argument) => argument.name === name || argument.name === optionsName);
    const valuesOf = (key: string): unknown[] => {
      const values = own.filter((argument) => argument.name === key).map(({ value }) => value);
      return values.length > 0 ? values : [this.#file.get(key) ?? []].flat();
    };
    const chosen = valuesOf(name);
    const classes = chosen.length > 0 || fallback === undefined ? chosen : [fallback];
    const options = valuesOf(optionsName).map((value) => optionsOf(value, optionsName));
    const isInterleaved = own.length === classes.length + options.length && classes.length !== options.length;
    const paired = isInterleaved ? byPosition(own, name, options) : options;
    if (classes.length > 0 && paired.length > classes.length) {
      throw new UsageError(`there are more ${optionsName} than there is ${name} to take them`);
    }
    return classes.map((component, index) => {
      // A module that exports settings may give the component itself.
      if (typeof component !== "string" && typeof component !== "function") {
        throw new UsageError(`${name} must be the name of a component, with its options in ${optionsName}`);
      }
      return { ...paired[index], class: component as string };
    });
  }
}

/** Where only some components have options, each set belongs to the component before it. */
function byPosition(own: readonly Argument[], name: string, options: object[]): (object | undefined)[] {
  const paired: (object | undefined)[] = [];
  const waiting = [...options];
  let components = 0;
  for (const argument of own) {
    const index = Math.max(components - 1, 0);
    if (argument.name === name) components++;
    else if (paired[index]) throw new UsageError(`--${argument.name} is given twice for one ${name}`);
    else paired[index] = waiting.shift();
  }
  return paired;
}

function optionsOf(value: unknown, name: string): object {
  const options = (typeof value === "string" ? parseOptions(value, name) : value) ?? {};
  if (!isRecord(options)) throw new UsageError(`${name} must be a JSON object, such as '{"name": "value"}'`);
  for (const key of ["class", "output_to"]) {
    if (key in options) throw new UsageError(`${name} cannot set ${key}; a chain in --configfile can`);
  }
  return options;
}

function parseOptions(text: string, name: string): unknown {
  try {
    return parseRelaxed(text, name);
  } catch (error) {
    const advice = text.includes('"') ? "" : `; quote it for the shell, as in --${name} '{"name": "value"}'`;
    throw new UsageError(`${(error as Error).message}${advice}`);
  }
}
