// What holds wherever the port is: on the same node, or across a link in each framing.
import { expose, link, mon, rcv, SELF, snd } from "aemp";
import { describe, expect, test } from "vitest";
import { death, echoPort, inbox, inPort, roundTrip, startNode, startPrivateNode } from "../support/nodes.ts";

expose({
  greeter: (greeting) => rcv(SELF(), "greet", (name, reply) => snd(reply, `${greeting}, ${name}`)),
  throws() {
    throw Object.assign(new RangeError("no good"), { code: "E_BAD" });
  },
  forwarder: (to) => rcv(SELF(), (...message) => snd(to, ...message)),
  async gated(gate, to) {
    snd(to, "waiting");
    await gates.get(gate).promise;
    rcv(SELF(), (...message) => snd(to, ...message));
  },
  rejects: async () => Promise.reject(new Error("later")),
});

const gates = new Map();
function newGate() {
  const gate = { name: `gate${gates.size}` };
  gate.promise = new Promise((resolve) => Object.assign(gate, { open: resolve }));
  gates.set(gate.name, gate);
  return gate;
}

async function linkedPair(options) {
  const pair = [await startNode(options), await startNode(options)];
  await roundTrip(pair[0], pair[1].NODE());
  return pair;
}

const layouts = {
  "one private node": () => startPrivateNode().then((node) => [node, node]),
  "a link that is up": () => linkedPair({}),
  "a link that is yet to be made": async () => [await startNode({ noderef: "slave/" }), await startNode()],
  "a plain json link": () => linkedPair({ framing: ["json"], tls: "off" }),
};

describe.each(Object.entries(layouts))("over %s", (_name, start) => {
  test("messages arrive in order, and never inside snd", async () => {
    const [a, b] = await start();
    const got = inbox();
    const port = b.port(got.add);
    for (let n = 0; n < 20_000; n++) a.snd(port, "n", n);
    expect(got.all).toEqual([]);
    expect((await got.take(20_000)).every(([, n], index) => n === index)).toBe(true);
  });

  test("a tag's handler gets the rest, and the default handler gets all else", async () => {
    const [a, b] = await start();
    const got = inbox();
    const port = b.port((...message) => got.add("default", ...message));
    expect(b.rcv(port, { constructor: (...rest) => got.add("tag", ...rest), gone: got.add })).toBe(port);
    b.rcv(port, "gone");
    const rests = [[], [1], [1, 2], [1, 2, 3], [1, 2, 3, 4]];
    for (const rest of rests) a.snd(port, "constructor", ...rest);
    a.snd(port, "gone", 1);
    a.snd(port, "toString");
    a.snd(port);
    expect(await got.take(8)).toEqual([
      ...rests.map((rest) => ["tag", ...rest]),
      ["default", "gone", 1],
      ["default", "toString"],
      ["default"],
    ]);
  });

  test("a message that no handler takes kills the port", async () => {
    const [a, b] = await start();
    const port = b.port();
    const died = death(a, port);
    a.snd(port, "hello");
    expect(await died).toEqual(["die", expect.stringMatching(/no handler.*"hello"/), expect.any(Object)]);
    expect(b.log.complaints()).toEqual([]);
  });

  test("a kill comes after the messages before it, and a monitor after the port's own messages", async () => {
    const [a, b] = await start();
    const got = inbox();
    const sink = a.port(got.add);
    const port = b.port((n) => b.snd(sink, n));
    a.mon(port, got.add);
    a.snd(port, 1);
    a.snd(port, 2);
    a.kil(port, "boom", 42);
    a.snd(port, 3);
    expect(await got.take(3)).toEqual([[1], [2], ["boom", 42]]);
    await roundTrip(a, b.NODE());
    expect(got.all).toHaveLength(3);
  });

  test("a dead port's monitor fires with no_such_port, outside the call", async () => {
    const [a, b] = await start();
    const got = inbox();
    a.mon(`${b.NODE()}#missing`, got.add);
    expect(got.all).toEqual([]);
    expect((await got.next())[0]).toBe("no_such_port");
  });

  test("a cancelled monitor stays silent, and its siblings fire in order", async () => {
    const [a, b] = await start();
    const got = inbox();
    const port = b.port();
    a.mon(port, () => got.add(1));
    a.mon(port, () => got.add(2))[Symbol.dispose]();
    a.mon(port, () => fourth.cancel());
    const fourth = a.mon(port, () => got.add(4));
    a.mon(port, () => got.add(5));
    a.kil(port);
    expect(await got.take(2)).toEqual([[1], [5]]);
  });

  test("the kill form passes on only an abnormal end, and the message form any", async () => {
    const [a, b] = await start();
    const got = inbox();
    const [calm, wild, dependant, told] = [b.port(), b.port(), a.port(), a.port(got.add)];
    a.mon(calm, dependant);
    a.mon(wild, dependant);
    a.mon(calm, told, "down", "calm");
    a.mon(wild, told, "down", "wild");
    const died = death(a, dependant);
    a.kil(calm);
    a.kil(wild, "boom");
    expect(await died).toEqual(["boom"]);
    expect(await got.take(2)).toEqual([
      ["down", "calm"],
      ["down", "wild", "boom"],
    ]);
  });

  test("mon with one argument kills SELF()", async () => {
    const [a, b] = await start();
    const target = b.port();
    const died = death(a, await inPort(a, () => mon(target)));
    a.kil(target, "boom");
    expect(await died).toEqual(["boom"]);
  });

  test.each(["near", "far"])("a link carries an abnormal end from its %s side, and no normal one", async (side) => {
    const [a, b] = await start();
    const order = (near, far) => (side === "near" ? [near, far] : [far, near]);
    const far = echoPort(b);
    const [first, second] = order(await inPort(a, () => link(far)), far);
    const died = death(a, second);
    a.kil(first, "boom");
    expect(await died).toEqual(["boom"]);

    const farToo = echoPort(b);
    const nearToo = await inPort(a, (self) => {
      link(farToo);
      rcv(self, (reply) => snd(reply));
    });
    const [leaver, stayer] = order(nearToo, farToo);
    const left = death(a, leaver);
    a.kil(leaver);
    await left;
    expect(await a.cal(stayer)).toEqual([]);
  });

  test("a reason that cannot be sent still tells of the death", async () => {
    const [a, b] = await start();
    const port = b.port();
    const died = death(a, port);
    await roundTrip(a, b.NODE());
    b.kil(port, "odd", function helper() {});
    const [tag, rest] = await died;
    expect([tag, String(rest)]).toEqual(["odd", expect.stringContaining("helper")]);
  });

  test("a spawned port takes messages sent in the same tick", async () => {
    const [a, b] = await start();
    const greeter = a.spawn(b.NODE(), "::greeter", "Hello");
    expect(a.nodeOf(greeter)).toBe(b.NODE());
    expect(await a.cal(greeter, "greet", "world")).toEqual(["Hello, world"]);
  });

  test("a monitor in the spawn's tick gets the real reason, however far behind", async () => {
    const [a, b] = await start();
    const ports = Array.from({ length: 3000 }, () => a.spawn(b.NODE(), "::throws", "x".repeat(100)));
    await null;
    await null;
    for (const reason of await Promise.all(ports.map((port) => death(a, port)))) {
      expect(reason).toEqual(["die", "no good", { name: "RangeError", code: "E_BAD", stack: expect.any(String) }]);
    }
  });

  test("a rejecting init function, or a missing one, is a die reason", async () => {
    const [a, b] = await start();
    expect((await death(a, a.spawn(b.NODE(), "::rejects")))[1]).toBe("later");
    expect((await death(a, a.spawn(b.NODE(), "::nobody")))[1]).toMatch(/"::nobody".*expose/);
  });

  test("an error that nobody monitors is logged on its own node", async () => {
    const [a, b] = await start();
    const port = a.spawn(b.NODE(), "::throws");
    expect(await b.log.logged(/nothing monitors it/)).toContain(`${port} died, and nothing monitors it: RangeError`);
  });

  test("messages wait in order for an async init function", async () => {
    const [a, b] = await start();
    const [got, gate] = [inbox(), newGate()];
    const port = a.spawn(b.NODE(), "::gated", gate.name, a.port(got.add));
    a.snd(port, 1);
    await got.next();
    a.snd(port, 2);
    await roundTrip(a, b.NODE());
    expect(got.all).toHaveLength(1);
    a.snd(port, 3);
    gate.open();
    expect(await got.take(3)).toEqual([[1], [2], [3]]);
  });

  test("a kill waits for a plain init function, but not for an async one", async () => {
    const [a, b] = await start();
    const got = inbox();
    const sink = a.port(got.add);
    for (const [name, args, expected] of [
      ["::forwarder", [sink], "sent"],
      ["::gated", [newGate().name, sink], "waiting"],
    ]) {
      const port = a.spawn(b.NODE(), name, ...args);
      a.snd(port, "sent");
      a.kil(port, "enough");
      a.snd(port, "too late");
      a.mon(port, got.add);
      expect(await got.take(2)).toEqual([[expected], ["enough"]]);
    }
  });

  test("a call rejects on death, time-out and abort", async () => {
    const [a, b] = await start();
    const quitter = b.port(() => b.kil(SELF(), "gone", 1));
    await expect(a.cal(quitter)).rejects.toMatchObject({ name: "CallError", reason: ["gone", 1] });
    await expect(a.cal(quitter)).rejects.toMatchObject({ reason: expect.arrayContaining(["no_such_port"]) });
    const mute = b.port(() => {});
    await expect(a.calWith({ timeout: 0.01 }, mute)).rejects.toMatchObject({ reason: ["timeout"] });
    const controller = new AbortController();
    const call = a.calWith({ signal: controller.signal }, mute);
    controller.abort(new Error("stop"));
    await expect(call).rejects.toThrow("stop");
    await expect(a.calWith({ signal: controller.signal }, mute)).rejects.toThrow("stop");
  });

  test("calFirst gives the reply's first element, and rejects as cal does", async () => {
    const [a, b] = await start();
    const echo = b.port((...message) => b.snd(message.pop(), ...message));
    expect([await a.calFirst(echo, [1], 2), await a.calFirst(echo)]).toEqual([[1], undefined]);
    await expect(a.calFirst(b.port((reply) => b.kil(reply, "no")))).rejects.toMatchObject({ reason: ["no"] });
  });

  test("a reply counts even if the port dies right after it", async () => {
    const [a, b] = await start();
    const once = b.port((reply) => {
      b.snd(reply, "last words");
      b.kil(SELF(), "boom");
    });
    expect(await a.cal(once)).toEqual(["last words"]);
  });

  test("a well-known name works as an ID, and passes to a successor", async () => {
    const [a, b] = await start();
    const first = b.port((reply) => b.snd(reply, 1));
    const name = b.reg(first, "service");
    expect(name).toBe(`${b.NODE()}#service`);
    expect(() => b.reg(b.port(), "service")).toThrow(/taken/);
    expect(await a.cal(name)).toEqual([1]);
    expect(await a.cal(b.NODE(), "lookup", "service")).toEqual([first]);
    const died = death(a, name);
    a.kil(name, "next");
    expect(await died).toEqual(["next"]);
    expect(await a.cal(b.NODE(), "lookup", "service")).toEqual([null]);
    const second = b.port((reply) => b.snd(reply, 2));
    b.reg(second, "service");
    expect(await a.cal(name)).toEqual([2]);
  });

  test("the node port tells the time, relays, and refuses eval", async () => {
    const [a, b] = await start();
    const got = inbox();
    const sink = a.port(got.add);
    a.snd(b.NODE(), "devnull", 1);
    a.snd(b.NODE(), "what is this");
    a.snd(b.NODE(), "time", sink, "now");
    a.snd(b.NODE(), "relay", sink, "passed", "on");
    const [[tag, seconds], relayed] = await got.take(2);
    expect([tag, relayed]).toEqual(["now", ["passed", "on"]]);
    expect(Math.abs(seconds - Date.now() / 1000)).toBeLessThan(60);
    expect(await a.cal(b.NODE(), "eval", "1")).toEqual([expect.stringContaining("allowEval")]);
    expect(() => a.kil(b.NODE())).toThrow(/cannot be killed/);
  });
});
