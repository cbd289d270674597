import { defineCommand, JSON_FLAG } from "../frame/command.js";
import { note, type Piece, printJson, printTable, toJson } from "../frame/output.js";
import { asUsage } from "../node-options.js";
import { CLIENT_FLAGS, type Client, type ClientFlags, withClient } from "./client.js";

const FLAGS = { ...CLIENT_FLAGS, ...JSON_FLAG };

interface Listing {
  json: unknown;
  headings: string[];
  rows: Piece[][];
  /** What is said in place of an empty table. */
  none: string;
}

function list(flags: ClientFlags & { json: boolean }, read: (client: Client) => Listing): Promise<void> {
  return withClient(flags, undefined, async (client) => {
    await client.join();
    const { json, headings, rows, none } = read(client);
    if (flags.json) printJson(json);
    else if (rows.length > 0) printTable(rows, headings);
    else note(none);
  });
}

export const nodes = defineCommand({
  details: 'A node is "linked" to this command, known to be alive through another ("indirect"), or "lost".',
  flags: FLAGS,
  examples: ["aemp nodes", "aemp nodes --seed hub --json"],
  run: (_args, flags) =>
    list(flags, ({ cluster }) => {
      const others = cluster.nodes().filter(({ state }) => state !== "self");
      return {
        json: others.map(({ noderef, kind, state }) => ({ noderef, kind, state })),
        headings: ["NODE", "KIND", "STATE"],
        rows: others.map(({ noderef, kind, state }) => [
          noderef,
          kind,
          { text: state, style: state === "lost" ? "red" : "green" },
        ]),
        none: "The cluster has no nodes.",
      };
    }),
});

export const groups = defineCommand({
  flags: FLAGS,
  examples: ["aemp groups", "aemp groups --seed hub --json"],
  run: (_args, flags) =>
    list(flags, ({ cluster, node }) => {
      const all = cluster.groups().map((name) => [name, node.grpGet(name)] as const);
      return {
        json: Object.fromEntries(all),
        headings: ["GROUP", "MEMBER"],
        rows: all.flatMap(([name, members]) => members.map((member) => [name, member])),
        none: "No port has joined a group.",
      };
    }),
});

export const db = defineCommand({
  flags: FLAGS,
  examples: ["aemp db", "aemp db settings --seed hub --json"],
  run: ([family], flags) =>
    list(flags, ({ cluster, node }) => {
      if (family === undefined) {
        const sizes = cluster.families().map((name) => [name, node.dbFamily(name).size] as const);
        const rows = sizes.map(([name, size]) => [name, String(size)]);
        return {
          json: Object.fromEntries(sizes),
          headings: ["FAMILY", "ENTRIES"],
          rows,
          none: "The registry has no families.",
        };
      }
      const values = asUsage(() => node.dbFamily<unknown>(family));
      const entries = node.dbKeys(family).map((key) => [key, values.get(key)] as const);
      const rows = entries.map(([key, value]) => [key, toJson(value)]);
      return {
        json: Object.fromEntries(entries),
        headings: ["KEY", "VALUE"],
        rows,
        none: `The family ${family} has no entries.`,
      };
    }),
});
