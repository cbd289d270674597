import { AsyncResource } from "node:async_hooks";
import { EventEmitter } from "node:events";
import { readFile } from "node:fs";
import { setTimeout as sleep } from "node:timers/promises";
import { after, kil, mon, NODE, port, psub, SELF, snd } from "aemp";
import { describe, expect, test } from "vitest";
import { death, inbox, inPort, roundTrip, startNode, startPrivateNode } from "../support/nodes.ts";

function selfOrNone() {
  try {
    return SELF();
  } catch {
    return "none";
  }
}

describe("SELF()", () => {
  test("follows awaits, timers and callbacks, however ports interleave", async () => {
    const node = await startPrivateNode();
    const got = inbox();
    const handler = async (id) => {
      const note = () => got.add(id, SELF());
      note();
      for (const later of [setImmediate, setTimeout, process.nextTick, queueMicrotask]) later(note);
      readFile(new URL(import.meta.url), note);
      after(0, note);
      mon(`${NODE()}#missing`, note);
      await null;
      note();
      await sleep(1);
      note();
    };
    for (const id of [node.port(handler), node.port(handler), node.port(handler)]) node.snd(id, id);
    for (const [id, self] of await got.take(30)) expect(self).toBe(id);
    expect(SELF).toThrow(/needs a current port/);
  });

  test("is the port of a bound callback, not of whoever calls it", async () => {
    const node = await startPrivateNode();
    const unowned = AsyncResource.bind(selfOrNone);
    let bound;
    let seen;
    const owner = await inPort(node, () => {
      bound = [AsyncResource.bind(selfOrNone), psub(selfOrNone)];
    });
    const caller = await inPort(node, () => {
      seen = [...bound, unowned, selfOrNone].map((callback) => callback());
    });
    expect(seen).toEqual([owner, owner, "none", caller]);
  });

  test("does not leak into the runtime's sockets, or into callbacks set outside ports", async () => {
    const [a, b] = [await startNode(), await startNode()];
    const got = inbox();
    const target = b.port();
    a.monNodes(() => got.add(selfOrNone()));
    await inPort(a, () => snd(target, "die of this"));
    await roundTrip(a, b.NODE());
    a.mon(target, () => got.add(selfOrNone()));
    expect(await got.take(2)).toEqual([["none"], ["none"]]);
    expect(selfOrNone()).toBe("none");
  });

  test("picks the node for the module-level functions, which throw elsewhere", async () => {
    const node = await startNode();
    await inPort(node, () => expect(port()).toContain(`${node.NODE()}#`));
    expect(() => port()).toThrow(/createNode/);
  });

  test("dies at once by its own kil", async () => {
    const node = await startPrivateNode();
    const got = inbox();
    const id = node.port((n) => {
      kil(SELF(), "done");
      got.add(n);
    });
    node.mon(id, got.add);
    node.snd(id, 1);
    node.snd(id, 2);
    expect(await got.take(2)).toEqual([[1], ["done"]]);
  });
});

describe("errors", () => {
  test("psub passes arguments and results, kills its port on an error, and then does nothing", async () => {
    const node = await startPrivateNode();
    const emitter = new EventEmitter();
    let divide;
    const id = await inPort(node, () => {
      divide = psub((a, b) => a / b);
      emitter.on(
        "event",
        psub(() => Promise.reject(new Error("async"))),
      );
    });
    expect(divide(6n, 3n)).toBe(2n);
    const died = death(node, id);
    expect(divide(6n, 0n)).toBeUndefined();
    expect((await died)[2].name).toBe("RangeError");
    expect(divide(6n, 3n)).toBeUndefined();

    const other = await inPort(node, () =>
      emitter.on(
        "event",
        psub(() => Promise.reject(new Error("rejected"))),
      ),
    );
    const diedToo = death(node, other);
    emitter.emit("event");
    expect((await diedToo)[1]).toBe("rejected");
  });

  test.each([new Error("plain"), "text", undefined, Object.create(null)])(
    "a handler can reject with %o",
    async (value) => {
      const node = await startPrivateNode();
      const id = node.port(() => Promise.reject(value));
      node.snd(id);
      expect(await death(node, id)).toEqual(["die", expect.any(String), expect.any(Object)]);
    },
  );

  test("a throwing monitor callback is logged and harms nothing else", async () => {
    const node = await startPrivateNode();
    const target = node.port();
    const setter = await inPort(node, () => {
      mon(target, () => Promise.reject(new Error("second")));
      mon(target, () => {
        throw new Error("first");
      });
    });
    const died = death(node, target);
    node.kil(target);
    await Promise.all([died, node.log.logged(/monitor callback threw.*first/), node.log.logged(/second/)]);
    expect(node.reg(setter, "alive")).toContain("#alive");
  });

  test("an error that runs through links is logged once", async () => {
    const node = await startPrivateNode();
    const first = node.port();
    const second = await inPort(node, () => node.link(first));
    const done = new Promise((resolve) => node.monGuard(second, resolve));
    node.snd(first, "unexpected");
    await done;
    expect(node.log.complaints()).toEqual([expect.stringContaining(first)]);
  });

  test("misuse says what to do", async () => {
    const node = await startPrivateNode();
    const id = node.port();
    for (const [misuse, advice] of [
      [() => node.snd(undefined), /expected a port ID/],
      [() => node.snd(Promise.resolve(id)), /await it/],
      [() => node.mon(null, () => {}), /expected a port ID/],
      [() => node.kil(7), /expected a port ID/],
      [() => node.rcv("slave/other#x", () => {}), /only local ports/],
      [() => node.rcv(id, "tag", 5), /must be a function/],
      [() => node.rcv(node.NODE(), () => {}), /node port/],
      [() => node.mon(id), /needs a current port/],
      [() => node.link(id), /needs a current port/],
      [() => node.monGuard(id, 5), /AbortController/],
      [() => node.spawn(node.NODE(), "start"), /module::function/],
      [() => node.after("1", () => {}), /seconds/],
      [() => node.reg(id, ""), /needs a name/],
      [() => node.nodeLog("no level"), /debug, info, warn, error/],
      [() => node.calWith({ timout: 1 }, id), /"timout"/],
    ]) {
      expect(misuse).toThrow(advice);
    }
    expect((await death(node, "127.0.0.1:1#x"))[1]).toMatch(/private.*initialiseNode/);
  });
});

test("nodeLog writes to the node's own logger, and a forged line stays in its line", async () => {
  const node = await startPrivateNode();
  node.nodeLog("warn", "one\naemp: two");
  expect(node.log.complaints()).toEqual(["one\\u000aaemp: two"]);
});

describe("time and fairness", () => {
  test("busy ports starve neither timers nor sockets", async () => {
    const [a, b] = [await startNode(), await startNode()];
    const spinner = b.port(() => snd(SELF()));
    const echo = b.port((reply) => snd(reply));
    b.snd(spinner);
    let calling = true;
    const caller = (async () => {
      while (calling) await b.cal(echo);
    })();
    await sleep(1);
    expect(await a.cal(echo)).toEqual([]);
    calling = false;
    b.kil(spinner);
    await caller;
  });

  test("after sends later, unless it is cancelled", async () => {
    const node = await startPrivateNode();
    const got = inbox();
    const id = node.port(got.add);
    node.after(1e9, id, "in thirty years");
    node.after(0.02, id, "second");
    node.after(0.001, id, "never").cancel();
    node.after(0, id, "first", 1);
    expect(await got.take(2)).toEqual([["first", 1], ["second"]]);
  });

  test("calls time out after callTimeout, oldest first", async () => {
    const node = await startPrivateNode({ callTimeout: 0.03 });
    const mute = node.port(() => {});
    const order = inbox();
    for (const n of [1, 2]) {
      node.cal(mute).catch((error) => order.add(n, error.reason));
      await roundTrip(node);
    }
    expect(await order.take(2)).toEqual([
      [1, ["timeout"]],
      [2, ["timeout"]],
    ]);
  });

  test("a local sender is asked to wait when the run queue is long", async () => {
    const node = await startPrivateNode();
    let [sent, handled] = [1, 0];
    const id = node.port(() => handled++);
    while (node.snd(id)) sent++;
    await node.drained(id);
    expect([sent, handled]).toEqual([2 ** 17, 2 ** 17]);
  });
});

test("monGuard releases every kind of resource, even after one throws", async () => {
  const node = await startPrivateNode();
  const [id, controller, got] = [node.port(), new AbortController(), inbox()];
  const timer = setInterval(() => {}, 1e6);
  const throwing = () => JSON.parse("{");
  const disposable = { [Symbol.dispose]: () => got.add("disposed") };
  node.monGuard(id, throwing, controller, timer, { cancel: () => got.add("cancelled") }, disposable);
  node.kil(id);
  expect(await got.take(2)).toEqual([["cancelled"], ["disposed"]]);
  expect([controller.signal.aborted, timer._destroyed]).toEqual([true, true]);
});

test("eval runs code with the API in scope, where it is allowed", async () => {
  const [a, b] = [await startNode(), await startNode({ allowEval: true })];
  expect(await a.cal(b.NODE(), "eval", "Promise.resolve([NODE(), 1 + 1])")).toEqual(["", [b.NODE(), 2]]);
  expect(await a.cal(b.NODE(), "eval", "missing")).toEqual([expect.stringMatching(/ReferenceError/)]);
  expect(await a.cal(b.NODE(), "eval", "() => {}")).toEqual([expect.stringMatching(/cannot send/)]);
});
