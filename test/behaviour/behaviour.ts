// What an application can rely on, whatever carries its links. Each carrier's test file runs all of it.
import { randomBytes } from "node:crypto";
import { expose, kil, link, rcv, SELF, snd } from "aemp";
import { singleton } from "aemp/actors";
import { expect, test } from "vitest";
import { familyOfSize, familyWhere } from "../global/support.js";
import { death, echoPort, inbox, inPort, linkState, roundTrip } from "../support/nodes.js";

expose({
  greeter: (greeting) => rcv(SELF(), "greet", (name, reply) => snd(reply, `${greeting}, ${name}`)),
  quitter: (reply) => {
    snd(reply, "last words");
    kil(SELF(), "quit", 7);
  },
});

const cut = (node, peer) => node.runtime.peers.linked(peer.NODE()).fail("cut by the test", true);

/** `newCluster` resolves with a function that adds a synced node, given its options. */
export function behaviour(newCluster) {
  async function pair(options = {}) {
    const join = await newCluster();
    return [await join(options), await join(options), join];
  }

  test("messages arrive in order, and a sender that heeds snd is held back", async () => {
    const [here, there] = await pair();
    let due = 0;
    const sink = there.rcv(there.port(), {
      n: (number) => expect(number).toBe(due++),
      count: (reply) => there.snd(reply, due),
    });
    const text = "x".repeat(500);
    let waits = 0;
    for (let number = 0; number < 10_000; number++) {
      if (here.snd(sink, "n", number, text)) continue;
      waits++;
      await here.drained(sink);
    }
    expect(await here.cal(sink, "count")).toEqual([10_000]);
    expect(waits).toBeGreaterThan(0);
  });

  test("values arrive unchanged, larger than any chunk too, over an encrypted link", async () => {
    const [here, there] = await pair();
    const values = [new Date(5), 2n ** 70n, new Map([[1, new Set(["ü"])]]), undefined];
    const bytes = randomBytes(3_000_000);
    const [echoed, ...rest] = await here.cal(echoPort(there), bytes, ...values);
    expect(bytes.equals(echoed)).toBe(true);
    expect(rest).toEqual(values);
    expect(here.runtime.peers.linked(there.NODE()).terms.encryption).toBe("psk");
  });

  test("two nodes that dial each other at once end with one link, and lose nothing", async () => {
    const [here, there] = await pair();
    const [mine, theirs] = [echoPort(here), echoPort(there)];
    expect(await Promise.all([here.cal(theirs, 1), there.cal(mine, 2)])).toEqual([[1], [2]]);
    expect(here.runtime.peers.linked(there.NODE()).terms.id).toBe(there.runtime.peers.linked(here.NODE()).terms.id);
  });

  test("a spawned port answers, and a kill comes after what was sent to it", async () => {
    const [here, there] = await pair();
    const greeter = here.spawn(there.NODE(), "::greeter", "Hello");
    const answer = here.cal(greeter, "greet", "world");
    const died = death(here, greeter);
    here.kil(greeter, "enough");
    expect(await answer).toEqual(["Hello, world"]);
    expect(await died).toEqual(["enough"]);
    expect((await death(here, greeter))[0]).toBe("no_such_port");
  });

  test("a monitor fires with the real reason, after the dead port's messages", async () => {
    const [here, there] = await pair();
    const news = inbox();
    here.mon(here.spawn(there.NODE(), "::quitter", here.port(news.add)), news.add);
    expect(await news.take(2)).toEqual([["last words"], ["quit", 7]]);
  });

  test("a lost link fires the monitors and kills orphans and linked ports, but no shared service", async () => {
    const [here, there] = await pair();
    const [service, partner] = [echoPort(there), echoPort(there)];
    const orphan = here.spawn(there.NODE(), "::greeter", "Hello");
    const linked = await inPort(here, () => link(partner));
    const deaths = [death(here, orphan), death(here, service), death(here, linked)];
    await here.cal(orphan, "greet", "world");
    deaths.push(death(there, orphan), death(there, partner));
    cut(here, there);
    expect((await Promise.all(deaths)).map(([kind]) => kind)).toEqual(Array(5).fill("transport_error"));
    expect(await here.cal(service, "still here")).toEqual(["still here"]);
  });

  test("a link that fails in mid-stream leaves no hole", async () => {
    const [here, there] = await pair();
    const arrived = [];
    const sink = there.port((number, reply) => {
      if (arrived.push(number) === 100) cut(there, here);
      if (reply?.includes("#")) there.snd(reply);
    });
    const died = death(here, sink);
    for (let number = 0; number < 5000; number++) here.snd(sink, number, "x".repeat(1000));
    expect((await died)[0]).toBe("transport_error");
    await here.cal(sink, "again");
    expect(arrived.length).toBeLessThan(5000);
    expect(arrived).toEqual([...arrived.slice(1).keys(), "again"]);
  });

  test("a shutdown writes out what was sent, and the others learn of it", async () => {
    const [here, there] = await pair();
    const got = inbox();
    const sink = there.port((number) => got.add(number));
    await roundTrip(there, here.NODE());
    await linkState(there, here.NODE());
    const died = death(there, here.port());
    await roundTrip(there, here.NODE());
    for (let number = 0; number < 2000; number++) here.snd(sink, number, "x".repeat(1000));
    await here.shutdown(30);
    expect((await got.take(2000)).flat()).toEqual([...Array(2000).keys()]);
    expect(await died).toEqual(["shutdown"]);
    await linkState(there, here.NODE(), false);
  });

  test("a node that is not there fails its monitors", async () => {
    const here = await (await newCluster())({ connectTimeout: 2 });
    expect(await death(here, "slave/nobody#port")).toEqual([
      "transport_error",
      expect.stringMatching(/^cannot reach slave\/nobody: .*connectTimeout/),
    ]);
  });

  test("entries reach every node, a latecomer has them once synced, and they go with their node", async () => {
    const [here, there, join] = await pair();
    const large = "é".repeat(500_000);
    here.dbSet("settings", "large", large);
    here.dbSet("settings", "gone", 1);
    here.dbDel("settings", "gone");
    here.dbSet("settings", "last", { list: [1, "two\n"] });
    await familyWhere(there, "settings", (entries) => entries.has("last"));
    const late = await join();
    expect(late.dbKeys("settings")).toEqual(["large", "last"]);
    expect(late.dbValues("settings")).toEqual([large, { list: [1, "two\n"] }]);

    there.dbSet("settings", "last", "newer");
    await familyWhere(here, "settings", (entries) => entries.get("last") === "newer");
    await here.shutdown();
    expect([...(await familyOfSize(late, "settings", 1))]).toEqual([["last", "newer"]]);
  });

  test("a group reaches its members on all nodes, and loses one that dies", async () => {
    const [here, there, join] = await pair();
    const [got, lists] = [inbox(), inbox()];
    const members = [here, there].map((node) => node.port(() => got.add(node.NODE())));
    here.grpReg("workers", members[0]);
    there.grpReg("workers", members[1]);
    const sender = await join();
    sender.grpMon("workers", (all, _added, removed) => lists.add([...all], removed));
    await lists.find(([all]) => all.length === 2);
    sender.grpSnd("workers", "work");
    expect((await got.take(2)).flat().sort()).toEqual([here.NODE(), there.NODE()].sort());
    there.kil(members[1]);
    expect(await lists.find(([, removed]) => removed.length > 0)).toEqual([[members[0]], [members[1]]]);
  });

  test("of two claims made at once, one stands everywhere and the other's port is killed", async () => {
    const [here, there] = await pair();
    const ports = [here.port(), there.port()];
    const deaths = [here, there].map(async (node, index) => [index, await death(node, ports[index])]);
    expect([here.claim("boss", ports[0]), there.claim("boss", ports[1])]).toEqual([true, true]);
    const [loser, reason] = await Promise.race(deaths);
    expect(reason).toEqual(["name_conflict", "boss"]);
    expect([here.whereis("boss"), there.whereis("boss")]).toEqual([ports[1 - loser], ports[1 - loser]]);
  });

  test("a singleton runs once, and moves when its node goes", async () => {
    const nodes = (await pair()).slice(0, 2);
    const starts = inbox();
    for (const node of nodes) {
      const start = () => {
        starts.add(node);
        return echoPort(node);
      };
      singleton("clock", start, { node });
    }
    const [first] = await starts.next();
    const other = nodes.find((node) => node !== first);
    await expect.poll(() => other.whereis("clock"), { timeout: 30_000 }).toContain(first.NODE());
    expect(await other.cal(other.whereis("clock"), "tick")).toEqual(["tick"]);
    expect(starts.all).toHaveLength(1);
    await first.shutdown();
    expect(await starts.next()).toEqual([other]);
    await expect.poll(() => other.whereis("clock"), { timeout: 30_000 }).toContain(other.NODE());
  });
}
