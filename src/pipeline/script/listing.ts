import { builtIns } from "../catalogue.js";
import type { AnyComponent } from "../component.js";
import type { PipelineStats } from "../engine/reporter.js";
import type { Option } from "../options.js";
import { table } from "./flags.js";

/** Every built-in component with its options, for `--list`. */
export function listComponents(): string {
  const sections = Object.entries(builtIns).map(([kind, components]) => {
    const entries: [string, AnyComponent][] = Object.entries(components);
    const described = entries.map(([name, component]) => {
      const [first] = entries.find(([, other]) => other === component) ?? [];
      if (first !== name) return `  ${name}: another name for ${first}\n`;
      const options = Object.entries(component.options).map(([key, option]) => [key, describeOption(option)]);
      return `  ${name}: ${component.summary}\n${table(options, "      ")}`;
    });
    return `--${kind}\n${described.join("")}`;
  });
  return sections.join("\n");
}

function describeOption({ type, help, isRequired, fallback }: Option<unknown>): string {
  const notes = [type.name, isRequired && "required", fallback !== undefined && `default ${JSON.stringify(fallback)}`];
  return `${help} (${notes.filter(Boolean).join("; ")})`;
}

/** One line for `--stats`: the totals, and the rates since `earlier`. */
export function describeStats(now: PipelineStats, earlier?: PipelineStats): string {
  const rate = (name: "read" | "written"): string => {
    const perSecond = (now[name] - (earlier?.[name] ?? 0)) / (now.seconds - (earlier?.seconds ?? 0));
    return `${name} ${now[name]} (${Math.round(perSecond)}/s)`;
  };
  const others = `filtered ${now.filtered}, failed ${now.failed}, dropped ${now.dropped}`;
  return `${rate("read")}, ${rate("written")}, ${others} in ${now.seconds.toFixed(2)} s`;
}
