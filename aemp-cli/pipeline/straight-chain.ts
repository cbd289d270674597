import { findBuiltIn } from "../../src/pipeline/catalogue.js";
import { Chain } from "../../src/pipeline/chain.js";
import type { Kind } from "../../src/pipeline/component.js";
import { type Declaration, makePlan } from "../../src/pipeline/plan.js";
import { componentFlags } from "../../src/pipeline/script/command.js";
import type { Flags } from "../../src/pipeline/script/flags.js";
import type { ComponentChoice, Settings } from "../../src/pipeline/script/settings.js";
import { onlyComponent } from "../../src/pipeline/script/user-script.js";
import { UsageError } from "../../src/pipeline/usage.js";

export const FLAGS: Flags = {
  ...componentFlags("input", "where events come from"),
  ...componentFlags("decoder", "how they are read (JSON); may repeat", true),
  ...componentFlags("filter", "what is done to them (Null); may repeat", true),
  ...componentFlags("encoder", "how they are written (JSON); may repeat", true),
  ...componentFlags("output", "where they go"),
  ...componentFlags("error", "the output for events that fail (STDERR)"),
  ...componentFlags("error_encoder", "how those are written (JSON); may repeat", true),
};

/** The chain that the flags describe, or the one that the configuration file exports. */
export function chainOf(settings: Settings): Chain {
  if (settings.chain) {
    const clash = Object.keys(FLAGS).find((name) => settings.get(name) !== undefined);
    if (clash) throw new UsageError(`--${clash} cannot be used with a configuration file that exports a chain`);
    return settings.chain;
  }
  const input = onlyComponent(settings, "input");
  const output = onlyComponent(settings, "output");
  const error = onlyComponent(settings, "error", "STDERR");
  const main = inLine([
    ["input", "input", [input]],
    ["decoder", "decoder", settings.components("decoder", "JSON")],
    ["filter", "filter", settings.components("filter", "Null")],
    ["encoder", "encoder", settings.components("encoder", encoderFor(output))],
    ["output", "output", [output]],
  ]);
  const errors = inLine([
    ["error_encoder", "encoder", settings.components("error_encoder", encoderFor(error))],
    ["error", "output", [error]],
  ]);
  return new Chain(makePlan([...main, ...errors], "error_encoder 0"));
}

function encoderFor(output: ComponentChoice): string {
  return typeof output.class === "string" && findBuiltIn("output", output.class)?.isStructured ? "Null" : "JSON";
}

/** Declares parts that each feed the next. */
function inLine(slots: [flag: string, kind: Kind, choices: ComponentChoice[]][]): Declaration[] {
  const parts = slots.flatMap(([flag, kind, choices]) =>
    choices.map((spec, index) => {
      const label = typeof spec.class === "string" ? `${flag} ${spec.class}` : flag;
      return { kind, name: `${flag} ${index}`, label, spec };
    }),
  );
  return parts.map((part, index) => ({ ...part, spec: { ...part.spec, output_to: parts[index + 1]?.name } }));
}
