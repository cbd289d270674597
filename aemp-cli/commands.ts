import { CONFIG_COMMANDS } from "./config/entries.js";
import type { CommandTable } from "./frame/command.js";

/** Every command, under the headings of `aemp --help`. Only the module of the one that runs is loaded. */
export const COMMANDS: CommandTable = {
  ...CONFIG_COMMANDS,
};
