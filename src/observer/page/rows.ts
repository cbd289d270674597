import type { DeathRow, GroupRow, ListName, PortRow, Rows, TreeRow } from "./data.js";
import { duration, whole } from "./format.js";
import { type Child, h, type View } from "./render.js";

export interface ListView<Row> {
  title: string;
  prompt: string;
  /** What an empty list says. */
  none: string;
  isPerNode: boolean;
  rows(rows: Row[], now: number): Child;
}

export const LIST_VIEWS: { [Name in ListName]: ListView<Rows[Name]> } = {
  ports: {
    title: "Ports",
    prompt: "Search IDs, names and tags",
    none: "This node has no ports.",
    isPerNode: true,
    rows: (rows) => table(["Port", "Names", "Handles", "State", "Monitors"], rows.map(portRow)),
  },
  supervisors: {
    title: "Supervisors",
    prompt: "Search names and ports",
    none: "This node has no supervisors.",
    isPerNode: true,
    rows: (rows) => table(["Name", "Port", "Status", "Restarts"], rows.map(treeRow)),
  },
  groups: {
    title: "Groups",
    prompt: "Search groups and members",
    none: "No port has joined a group.",
    isPerNode: false,
    rows: (rows) => table(["Group", "Members", "Size"], rows.map(groupRow)),
  },
  deaths: {
    title: "Deaths",
    prompt: "Search ports, reasons and stacks",
    none: "No port has died abnormally.",
    isPerNode: false,
    rows: (rows, now) => rows.map((row) => deathRow(row, now)),
  },
};

/** The last column holds numbers. */
function table(headings: string[], rows: View[]): View {
  return h(
    "table",
    {},
    h(
      "thead",
      {},
      h(
        "tr",
        {},
        headings.map((text) => h("th", { scope: "col" }, text)),
      ),
    ),
    h("tbody", {}, rows),
  );
}

/** The noderef is dimmed, since it is the name that tells ports apart. */
function portId(id: string): View {
  const nameAt = id.indexOf("#") + 1;
  return h("code", {}, h("span.dim", {}, id.slice(0, nameAt)), id.slice(nameAt));
}

function portRow({ id, names, tags, hasDefaultHandler, state, monitors }: PortRow): View {
  return h(
    "tr",
    { key: id },
    h("td", {}, portId(id)),
    h("td.strong", {}, names.join(", ")),
    h(
      "td",
      {},
      tags.map((tag) => h("span.tag", {}, tag)),
      hasDefaultHandler && h("span.dim", {}, tags.length > 0 ? "and the rest" : "any message"),
    ),
    h("td", {}, status(state)),
    h("td", {}, whole(monitors)),
  );
}

function treeRow({ path, depth, name, port, status: word, restarts, strategy }: TreeRow): View {
  const guides = Array.from({ length: depth }, () => h("i.guide"));
  return h(
    "tr",
    { key: path },
    h(
      "td.tree",
      { class: strategy !== null && "strong", title: `${name}, at level ${depth + 1}` },
      guides,
      name,
      strategy !== null && h("span.tag", {}, strategy),
    ),
    h("td", {}, port !== null && portId(port)),
    h("td", {}, status(word)),
    h("td", { class: Boolean(restarts) && "strong" }, restarts !== null && whole(restarts)),
  );
}

function groupRow({ name, size, members }: GroupRow): View {
  const more = size > members.length && h("div.dim", {}, `and ${whole(size - members.length)} more`);
  return h(
    "tr",
    { key: name },
    h("td.strong", {}, name),
    h(
      "td",
      {},
      members.map((id) => h("div", {}, portId(id))),
      more,
    ),
    h("td", {}, whole(size)),
  );
}

function deathRow({ port, time, count, kind, summary, detail }: DeathRow, now: number): View {
  return h(
    "details.death",
    { key: port.slice(0, port.indexOf("#") + 1) + detail },
    h(
      "summary",
      {},
      h("span.badge", { class: kind === "die" ? "down" : "silent" }, kind),
      h("span.why", {}, summary),
      count > 1 && h("span.tag", {}, `${count} ports`),
      portId(port),
      h("time.dim", { title: new Date(time * 1000).toLocaleString() }, `${duration(now - time)} ago`),
    ),
    h("pre", {}, detail),
  );
}

function status(word: string): Child {
  return [h("i.dot", { class: word === "running" ? "up" : word === "ended" ? "connecting" : "silent" }), word];
}
