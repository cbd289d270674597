import { homedir } from "node:os";
import { join } from "node:path";
import type { Section } from "../../src/node/config/file.js";
import { readInput } from "../frame/input.js";
import { print, printJson } from "../frame/output.js";
import { addTo } from "./option-steps.js";
import type { Step } from "./step.js";

export const STEPS: Record<string, Step> = {
  import: {
    details:
      "FILE is $PERL_ANYEVENT_MP_RC or ~/.perl-anyevent-mp unless given. Its values replace those here, " +
      "and its seeds are added. Whatever cannot be carried over is listed.",
    examples: ["aemp import", "aemp import /etc/old-aemp.json showprofile"],
    flags: ["json"],
    prepare: async ([file = process.env.PERL_ANYEVENT_MP_RC || join(homedir(), ".perl-anyevent-mp")], flags) => {
      const { convertPerlConfig } = await import("./perl.js");
      const { top, profiles, skipped, notes } = convertPerlConfig(await readInput(file), file);
      return (draft) => {
        const imported: string[] = [];
        const replaced: string[] = [];
        const merge = (target: Section, source: Section, prefix: string): void => {
          for (const [key, value] of Object.entries(source)) {
            imported.push(prefix + key);
            if (key === "seeds") addTo(target, key, value as string[]);
            else {
              const differs = target[key] !== undefined && JSON.stringify(target[key]) !== JSON.stringify(value);
              if (differs) replaced.push(prefix + key);
              target[key] = value;
            }
          }
        };
        merge(draft.open(), top, "");
        for (const [name, profile] of profiles) {
          // When Perl's top level goes into a profile, its profiles must inherit from that one.
          const inherits = draft.profile === undefined || draft.profile === name ? {} : { parent: draft.profile };
          merge(draft.openProfile(name), { ...inherits, ...profile }, `profile.${name}.`);
        }
        draft.reports.push(() => {
          if (flags.json) return void printJson({ imported, replaced, skipped, notes });
          print({ text: "Imported: ", style: "green" }, imported.join(", ") || "nothing");
          if (replaced.length > 0) print({ text: "Replaced here: ", style: "yellow" }, replaced.join(", "));
          for (const { key, why } of skipped) print({ text: "Not carried over: ", style: "yellow" }, `${key}: ${why}`);
          for (const text of notes) print(`Note: ${text}`);
        });
      };
    },
  },
};
