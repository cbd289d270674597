// One node of the cluster suite, on the public API with default settings.
import { subscribe } from "node:diagnostics_channel";
import type { Socket } from "node:net";
import * as aemp from "aemp";
import { serve } from "../harness/serve.js";

const { cal, dbFamily, dbMon, dbReg, dbSet, grpGet, grpMon, grpReg, NODE, port, snd, upNodes } = aemp;

/** On the system's monotonic clock, which all processes share. */
const nowSeconds = (): number => Number(process.hrtime.bigint()) / 1e9;

const sockets: Socket[] = [];
for (const channel of ["net.client.socket", "net.server.socket"]) {
  subscribe(channel, (event) => void sockets.push((event as { socket: Socket }).socket));
}

/** Resolves with the time at which a family reaches a size. */
function whenSize(family: string, size: number): Promise<number> {
  return new Promise((resolve) => {
    const watch = dbMon(family, (entries) => {
      if (entries.size < size) return;
      watch.cancel();
      resolve(nowSeconds());
    });
  });
}

function expectCount(what: string, count: number, expected: number): void {
  if (count !== expected) throw new Error(`${NODE()} has ${count} ${what}, not ${expected}`);
}

export type Collection = "family" | "group";

const COLLECTIONS = {
  family: {
    add: (key: string) => dbSet("things", key, 1),
    watch: (report: (size: number, changes: number) => void) =>
      dbMon("things", (entries, added, _, deleted) => report(entries.size, added.length + deleted.length)),
    size: () => dbFamily("things").size,
  },
  group: {
    add: (member: string) => grpReg("things", member),
    watch: (report: (size: number, changes: number) => void) =>
      grpMon("things", (members, added, removed) => report(members.length, added.length + removed.length)),
    size: () => grpGet("things").length,
  },
};

let expected: Promise<number> | undefined;

serve({
  async listen(seeds: string[]) {
    await aemp.initialiseNode({ noderef: "127.0.0.1:0", seeds });
    dbReg("nodes", port());
    return { noderef: NODE(), at: nowSeconds() };
  },
  async agree(count: number) {
    const at = await whenSize("nodes", count);
    expectCount("links", upNodes().length, count - 1);
    return at;
  },
  expect(size: number) {
    expected = whenSize("news", size);
  },
  seen: () => expected,
  register() {
    const at = nowSeconds();
    dbReg("news", port());
    return at;
  },
  /** A TLS socket writes through the TCP socket under it, so this counts the bytes as encrypted. */
  bytesWritten: () => sockets.reduce((sum, socket) => sum + socket.bytesWritten, 0),
  fillSessions(count: number) {
    for (let number = 0; number < count; number++) dbSet("sessions", `user-${number}`, { node: NODE(), number });
  },
  async syncFrom(seed: string, count: number) {
    const start = nowSeconds();
    await aemp.initialiseNode({ noderef: "127.0.0.1:0", seeds: [seed] });
    await aemp.synced();
    expectCount("entries", dbFamily("sessions").size, count);
    return nowSeconds() - start;
  },
  fill(collection: Collection, size: number) {
    for (let left = size; left > 0; left--) COLLECTIONS[collection].add(port());
  },
  /** Gives a port that answers with how many changes its watcher has been told of since the first report. */
  async watch(collection: Collection, size: number) {
    await aemp.synced();
    expectCount("entries", COLLECTIONS[collection].size(), size);
    let told = -size;
    COLLECTIONS[collection].watch((sizeNow, changes) => {
      told += changes;
      expectCount("entries", sizeNow, size + (told % 2));
    });
    const counter = port((reply: string) => snd(reply, told));
    // Messages of one read reach the run queue ahead of the report that they cause, so ask again behind it.
    return port((reply: string) => snd(counter, reply));
  },
  /** Adds an entry and removes it, `pairs` times. Each change waits until the other node's watcher has had it. */
  async change(collection: Collection, watcher: string, pairs: number, sameKey: boolean) {
    const [before] = await cal(watcher);
    const first = port();
    let told = before;
    for (let left = pairs; left > 0; left--) {
      const key = sameKey ? first : port();
      const entry = COLLECTIONS[collection].add(key);
      await cal(watcher);
      entry.cancel();
      if (!sameKey) aemp.kil(key);
      [told] = await cal(watcher);
    }
    expectCount("changes confirmed", told - before, pairs * 2);
  },
  cpuMicroseconds() {
    const { user, system } = process.cpuUsage();
    return user + system;
  },
});
