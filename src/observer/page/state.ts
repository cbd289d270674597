import type { ClusterView, ListName, Page, Rows } from "./data.js";

export const LISTS: readonly ListName[] = ["ports", "supervisors", "groups", "deaths"];

/** What the user has chosen. Most of it is kept in the address, to outlast a reload. */
export interface Choice {
  node: string;
  list: ListName;
  search: string;
  offset: number;
  /** "" follows the system. */
  theme: string;
  /** The time that is pointed at in the charts. */
  moment?: number | undefined;
}

export interface State extends Choice {
  cluster: ClusterView | undefined;
  /** The node whose history `cluster` holds. */
  historyOf: string;
  /** The rows of `list`, or why there are none. */
  page: Page<Rows[ListName]> | Error | undefined;
  /** Why the observer itself does not answer, or "". */
  lost: string;
}

/** Changes the choice, and then moves the focus to what the selector finds. */
export type Choose = (change: Partial<Choice>, focus?: string) => void;

export function choiceFrom(hash: string): Choice {
  const saved = new URLSearchParams(hash.slice(1));
  const [node = "", search = "", theme = ""] = ["node", "search", "theme"].map((key) => saved.get(key) ?? "");
  return { node, search, theme, list: LISTS.find((name) => name === saved.get("list")) ?? "ports", offset: 0 };
}

export function hashFor({ node, list, search, theme }: Choice): string {
  return `#${new URLSearchParams(Object.entries({ node, list, search, theme }).filter(([, value]) => value !== ""))}`;
}

/** The item that an arrow key, Home or End leads to. */
export function stepped<Item>(items: readonly Item[], current: Item, key: string): Item | undefined {
  const at = items.indexOf(current);
  const moves: Record<string, number> = {
    ArrowDown: at + 1,
    ArrowRight: at + 1,
    ArrowUp: at - 1,
    ArrowLeft: at - 1,
    Home: 0,
    End: -1,
  };
  return Object.hasOwn(moves, key) ? items.at((moves[key] ?? 0) % items.length) : undefined;
}
