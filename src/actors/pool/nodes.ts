import { after, cal, type Guard, mon, monGuard, monNodes, NODE, psub, SELF, upNodes } from "../../api/index.js";

const RETRY_SECONDS = 1;
/** How long the first workers wait for slow nodes. Without a wait, all would start on the quickest and then move. */
const FIRST_CONTACT_SECONDS = 1;

/** A list of nodes, or a test that picks from this node and those linked to it. */
export type NodeChoice = readonly string[] | ((noderef: string) => unknown);

/** Which of a pool's nodes can be reached. Lives as long as the port that makes it. */
export class LiveNodes {
  private readonly up = new Set<string>();
  private readonly untried = new Set<string>();
  private readonly guards = new Map<string, Guard>();
  private readonly changed: () => void;

  constructor(choice: NodeChoice, changed: () => void) {
    this.changed = psub(changed);
    monGuard(SELF(), () => {
      for (const guard of this.guards.values()) guard.cancel();
    });
    if (typeof choice === "function") this.follow(choice);
    else this.dial(new Set(choice));
  }

  get usable(): string[] {
    return this.untried.size > 0 ? [] : [...this.up];
  }

  private follow(wanted: (noderef: string) => unknown): void {
    for (const noderef of [NODE(), ...upNodes()]) if (wanted(noderef)) this.up.add(noderef);
    const update = psub((noderef: string, isUp: boolean) => this.set(noderef, isUp && Boolean(wanted(noderef))));
    monGuard(SELF(), monNodes(update));
  }

  private dial(noderefs: Set<string>): void {
    for (const noderef of noderefs) {
      this.untried.add(noderef);
      this.probe(noderef);
    }
    const stopWaiting = after(FIRST_CONTACT_SECONDS, () => {
      this.untried.clear();
      this.changed();
    });
    this.guards.set("", stopWaiting);
  }

  /** By a call and a monitor, not `upNodes`: the node may need dialling, and may call itself by another spelling. */
  private readonly probe = psub((noderef: string): void => {
    const lost = psub(() => {
      this.guards.set(
        noderef,
        after(RETRY_SECONDS, () => this.probe(noderef)),
      );
      this.set(noderef, false);
    });
    const found = psub(() => {
      this.guards.set(noderef, mon(noderef, lost));
      this.set(noderef, true);
    });
    cal(noderef, "time").then(found, lost);
  });

  private set(noderef: string, isUp: boolean): void {
    if (isUp) this.up.add(noderef);
    else this.up.delete(noderef);
    this.untried.delete(noderef);
    if (this.untried.size === 0) this.guards.get("")?.cancel();
    this.changed();
  }
}
