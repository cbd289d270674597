import type { Guard, Node } from "../api/index.js";
import type { Assembled } from "../api/process-state.js";
import { obstacles } from "./directory.js";
import type { ClusterView, LinkView } from "./page/data.js";
import { WatchedNode } from "./watched-node.js";

const POLL_SECONDS = 1;
/** How long a node that has gone stays in view. */
const MOURNING_SECONDS = 60;
const MOST_NODES = 2000;
const BY_NAME = new Intl.Collator("en", { numeric: true });

/** Finds the cluster's nodes, and asks each for its figures once a second. */
export class ClusterWatch {
  readonly parts: Assembled;
  readonly node: Node;
  readonly nodes = new Map<string, WatchedNode>();
  private readonly lastKnownAt = new Map<string, number>();
  private readonly guards: Guard[] = [];
  private timer: Guard | undefined;
  /** A slave is taken to be there only to watch, and so is no part of the picture. */
  private readonly watcher: string | undefined;

  constructor(parts: Assembled) {
    const { node } = parts;
    this.parts = parts;
    this.node = node;
    this.watcher = node.NODE().startsWith("slave/") ? node.NODE() : undefined;
  }

  start(): void {
    const tick = (): void => {
      this.timer = this.node.after(POLL_SECONDS, tick);
      void this.poll();
    };
    this.guards.push(
      this.node.monNodes((noderef, isUp, _kind, cause) => {
        if (!isUp) this.nodes.get(noderef)?.lose(String(cause), false);
      }),
    );
    tick();
  }

  stop(): void {
    for (const guard of [this.timer, ...this.guards]) guard?.cancel();
  }

  /** Resolves when every node has answered or failed. Never rejects. */
  async poll(): Promise<void> {
    const now = performance.now() / 1000;
    const known = this.discover();
    for (const noderef of known.keys()) {
      if (!this.nodes.has(noderef) && this.nodes.size >= MOST_NODES) continue;
      this.nodes.set(noderef, this.nodes.get(noderef) ?? new WatchedNode(this.node, noderef, this.watcher));
      this.lastKnownAt.set(noderef, now);
    }
    for (const [noderef, watched] of this.nodes) {
      if (known.has(noderef)) continue;
      watched.lose("it has left the cluster", false);
      if (now - (this.lastKnownAt.get(noderef) ?? 0) < MOURNING_SECONDS && !isVisitor(watched)) continue;
      this.nodes.delete(noderef);
      this.lastKnownAt.delete(noderef);
    }
    await Promise.all(
      Array.from(known, ([noderef, isPerl]) =>
        isPerl ? this.nodes.get(noderef)?.markAsPerl() : this.nodes.get(noderef)?.poll(),
      ),
    );
  }

  /** With the history of the node `historyOf`. */
  view(historyOf = ""): ClusterView {
    const isSlave = ({ noderef }: WatchedNode): number => Number(noderef.startsWith("slave/"));
    const shown = [...this.nodes.values()].sort(
      (a, b) => isSlave(a) - isSlave(b) || BY_NAME.compare(a.noderef, b.noderef),
    );
    const indexes = new Map(shown.map(({ noderef }, index) => [noderef, index]));
    const links = new Map<number, LinkView>();
    for (const [one, { state, report, linkRates }] of shown.entries()) {
      for (const { noderef } of state === "up" ? (report?.links ?? []) : []) {
        const other = indexes.get(noderef);
        if (other === undefined) continue;
        const [low, high] = one < other ? [one, other] : [other, one];
        links.set(low * shown.length + high, [low, high, Math.round(linkRates.get(noderef) ?? 0)]);
      }
    }
    const isInTouch = shown.some(({ state }) => state !== "down");
    return {
      time: Date.now() / 1000,
      nodes: shown.map((watched) => watched.view()),
      links: [...links.values()],
      trouble: isInTouch ? "" : (!this.parts.cluster.isSynced && obstacles(this.parts)) || "No node is in reach.",
      history: this.nodes.get(historyOf)?.history ?? [],
    };
  }

  /** The live nodes, each with whether it is a Perl node. Some slaves show only in the links that others report. */
  private discover(): Map<string, boolean> {
    const known = new Map<string, boolean>();
    for (const { state, report } of this.nodes.values()) {
      if (state === "up") for (const { noderef } of report?.links ?? []) known.set(noderef, false);
    }
    for (const { noderef, kind, state } of this.parts.cluster.nodes()) {
      if (state !== "lost" || known.has(noderef)) known.set(noderef, kind === "perl");
    }
    if (this.watcher !== undefined) known.delete(this.watcher);
    return known;
  }
}

/** Commands such as `aemp cal` come and go all the time, under names that will not return. */
function isVisitor({ noderef, report }: WatchedNode): boolean {
  return noderef.startsWith("slave/") && (report === undefined || noderef === `slave/${report.instance}`);
}
