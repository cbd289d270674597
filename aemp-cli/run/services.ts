import { realpathSync } from "node:fs";
import { createRequire } from "node:module";
import { dirname, join } from "node:path";
import { fileURLToPath } from "node:url";
import { after, mon, NODE, spawn } from "../../src/api/index.js";
import { describeDie, type Reason } from "../../src/kernel/reason.js";
import type { Settings } from "../../src/node/config/options.js";
import { loadFunction } from "../../src/node/modules.js";
import { reasonText } from "../debug/reasons.js";
import { note, warn } from "../frame/output.js";

/** Fails for a service that cannot be found or loaded: Node never loads a module twice, so retrying is of no use. */
export async function loadServices(names: readonly string[], settings: Settings): Promise<void> {
  if (names.length > 0) warnOfSecondCopy(settings.modulePaths);
  for (const name of names) if (!name.startsWith("::")) await loadFunction(name, settings);
}

export async function startServices(names: readonly string[]): Promise<void> {
  const start = (name: string, attempt: number): void => {
    mon(spawn(NODE(), name), (...reason) => {
      if (reason[0] === "shutdown") return;
      report(name, reason);
      after(Math.min(10, 0.1 * 2 ** attempt), () => start(name, attempt + 1));
    });
  };
  for (const name of names) start(name, 0);
}

function report(name: string, reason: Reason): void {
  warn(`the service ${name} on ${NODE()} will be restarted after: ${reasonText(reason)}`);
  // The place in the user's code. The frames of the runtime below it would tell them nothing.
  const frame = reason[0] === "die" ? /^ {4}at .*/m.exec(describeDie(reason)) : null;
  if (frame) note({ text: frame[0], style: "dim" });
}

/** Services that import another copy of aemp would not see this node. */
function warnOfSecondCopy(folders: readonly string[]): void {
  const own = realpathSync(fileURLToPath(new URL("../../..", import.meta.url)));
  for (const folder of folders) {
    let theirs: string;
    try {
      theirs = dirname(createRequire(join(folder, "/")).resolve("aemp/package.json"));
    } catch {
      continue;
    }
    if (theirs !== own) warn(`services in ${folder} import the aemp in ${theirs}, not this one; use "npx aemp run"`);
  }
}
