import { isDeepStrictEqual } from "node:util";
import type { Kernel } from "../kernel/kernel.js";
import type { Entry, Registry } from "./registry.js";

export type Report = (added: string[], changed: string[], deleted: string[]) => void;

/**
 * Reports a family's keys, then its changes, as jobs of the run queue. A report is worked out when its turn comes, so
 * it agrees with what a read gives at that moment.
 */
export class FamilyWatch {
  /** The keys touched since the last report, each with its winner as of that report. */
  untold = new Map<string, Entry | undefined>();
  private readonly kernel: Kernel;
  private readonly registry: Registry;
  private readonly family: string;
  private readonly report: Report;
  private stopListening: (() => void) | undefined = undefined;
  private cancelled = false;

  constructor(kernel: Kernel, registry: Registry, family: string, report: Report) {
    this.kernel = kernel;
    this.registry = registry;
    this.family = family;
    this.report = report;
    kernel.defer(() => this.begin());
  }

  cancel(): void {
    this.cancelled = true;
    this.stopListening?.();
  }

  /** Makes the first report now rather than in turn. */
  begin(): void {
    if (this.cancelled || this.stopListening !== undefined) return;
    this.stopListening = this.registry.listen(this.family, (key, before) => {
      if (this.untold.size === 0) this.kernel.defer(() => this.tell());
      if (!this.untold.has(key)) this.untold.set(key, before);
    });
    this.report(this.registry.keys(this.family), [], []);
  }

  private tell(): void {
    if (this.cancelled) return;
    const added: string[] = [];
    const changed: string[] = [];
    const deleted: string[] = [];
    for (const [key, before] of this.untold) {
      const now = this.registry.winner(this.family, key);
      if (before === undefined) {
        if (now !== undefined) added.push(key);
      } else if (now === undefined) deleted.push(key);
      else if (!isDeepStrictEqual(before.value, now.value)) changed.push(key);
    }
    this.untold = new Map();
    if (added.length + changed.length + deleted.length > 0) this.report(added, changed, deleted);
  }
}
