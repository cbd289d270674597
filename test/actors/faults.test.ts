import { finished, pipeline } from "node:stream/promises";
import { expose, link, port, SELF, spawn } from "aemp";
import { actor, askWith, createReadable, createWritable, listChildren, pool, singleton, supervise } from "aemp/actors";
import { simulate } from "aemp/testing";
import { expect, test } from "vitest";
import { recordingLogger } from "../support/nodes.js";
import { cluster, seeds } from "./storm.js";

const TIRELESS = { maxRestarts: Infinity, maxBackoffSeconds: 2 };
const STRATEGIES = ["one_for_one", "one_for_all", "rest_for_one"];

test.each(seeds(6))("seed %i: a tree has each child once after faults, and none outlives it", async (seed) => {
  const { sim, nodes, live, count, crash, storm } = await cluster(seed);
  const [node] = nodes;
  const places = nodes.map((each) => each.NODE());
  const leaf = (name, place) => ({ name, start: () => spawn(places[place], "::leaf", name) });
  const settings = { ...TIRELESS, strategy: STRATEGIES[seed % 3] };
  expose({
    leaf: (name) => count(name),
    branch() {
      count("branch");
      supervise({ ...settings, port: SELF(), children: [leaf("branch 0", 0), leaf("branch 2", 2)] });
    },
  });
  const slow = async () => {
    const id = leaf("slow", 2).start();
    link(id);
    await node.cal(places[2], "time");
    return id;
  };
  const children = [
    leaf("local", 0),
    leaf("remote", 1),
    { name: "branch", start: () => spawn(places[1], "::branch") },
    { name: "slow", start: slow },
  ];
  const top = supervise({ ...settings, node, children });

  await storm({ mortal: [1, 2] });
  expect([...live.values()].sort()).toEqual(["branch", "branch 0", "branch 2", "local", "remote", "slow"]);
  const listed = await sim.settle(listChildren(top, { node }));
  expect(listed.map((child) => [live.get(child.port), child.status])).toEqual(
    children.map(({ name }) => [name, "running"]),
  );

  // The end comes in the middle of a restart.
  node.kil(listed[1].port, "struck");
  await sim.run(0.11 * sim.random());
  if (seed % 2 === 0) node.kil(top, "over");
  else crash(node, seed % 4 === 1);
  await sim.run(15);
  expect([...live.values()]).toEqual([]);
});

test.each(seeds(4))("seed %i: a pool answers or rejects all work, and ends up whole and even", async (seed) => {
  const { sim, nodes, live, count, storm } = await cluster(seed);
  const [node] = nodes;
  const places = nodes.slice(1).map((each) => each.NODE());
  const begun = [];
  const double = async (_, job) => {
    begun.push(job);
    await new Promise((resolve) => node.after(0.3, resolve));
    return 2 * job;
  };
  expose({
    worker() {
      count(node.nodeOf(SELF()));
      actor({ port: SELF(), handlers: { double } });
    },
  });
  const workers = pool({
    ...TIRELESS,
    node,
    name: "::worker",
    size: 4,
    nodes: seed % 2 === 0 ? places : (noderef) => places.includes(noderef),
    maxPerWorker: seed % 4 < 2 ? 1 : Infinity,
  });
  const outcomes = [];
  const submit = () => {
    for (let left = 4; left > 0; left--) {
      const job = outcomes.push("open") - 1;
      askWith({ node, timeout: Infinity }, workers, "double", job).then(
        (answer) => (outcomes[job] = answer === 2 * job ? "done" : "wrong"),
        (error) => (outcomes[job] = error.reason[0]),
      );
    }
  };

  await storm({ mortal: [1, 2], meanwhile: submit });
  const allowed = ["done", "transport_error", "struck", "no_such_port"];
  expect(outcomes.filter((outcome) => !allowed.includes(outcome))).toEqual([]);
  expect(new Set(begun).size).toBe(begun.length);
  expect([...live.values()].sort()).toEqual([places[0], places[0], places[1], places[1]]);
  submit();
  await sim.run(1);
  expect(outcomes.slice(-4)).toEqual(["done", "done", "done", "done"]);
  node.kil(workers);
  await sim.run(1);
  expect(live.size).toBe(0);
});

test.each(seeds(6))("seed %i: a singleton has one instance after faults, which all nodes find", async (seed) => {
  const { sim, nodes, live, count, storm } = await cluster(seed);
  const make = () => {
    const id = port();
    count("clock", id);
    return id;
  };
  const stand = (node) => {
    const slowly = () => new Promise((resolve) => node.after(sim.random(), resolve)).then(make);
    return singleton("clock", seed % 2 === 0 ? make : slowly, { ...TIRELESS, node });
  };
  nodes.forEach(stand);

  await storm({ mortal: [0, 1, 2], restarted: stand });
  expect(live.size).toBe(1);
  const [instance] = live.keys();
  await sim.run(20);
  expect([...live.keys()]).toEqual([instance]);
  for (const node of nodes) expect(node.whereis("clock")).toBe(instance);
});

test.each(seeds(4))("seed %i: a stream is whole or an error, and never has a hole", async (seed) => {
  const { sim, nodes, storm } = await cluster(seed);
  const sent = Buffer.from(Array.from({ length: 6000 }, () => 256 * sim.random()));
  const transfers = [];
  const transfer = () => {
    const readable = createReadable({ node: nodes[0], windowBytes: 1000 });
    const writable = createWritable(readable.port, { node: nodes[1] });
    const seen = { pieces: [], reader: "open", writer: "open" };
    const note = (end, ending) =>
      ending.then(
        () => (seen[end] = "complete"),
        (error) => (seen[end] = error.name),
      );
    note("reader", finished(readable.on("data", (piece) => seen.pieces.push(piece))));
    note(
      "writer",
      pipeline(
        [0, 1, 2, 3, 4, 5].map((at) => sent.subarray(1000 * at, 1000 * (at + 1))),
        writable,
      ),
    );
    transfers.push(seen);
  };

  await storm({ mortal: [2], meanwhile: transfer });
  for (const { pieces, reader, writer } of transfers) {
    const got = Buffer.concat(pieces);
    expect(got.equals(reader === "complete" ? sent : sent.subarray(0, got.length))).toBe(true);
    // The reader's confirmation can be lost, so a writer may fail although all arrived, but never the reverse.
    expect(["complete complete", "complete StreamError", "StreamError StreamError"]).toContain(`${reader} ${writer}`);
  }
});

test("restarts back off, up to a limit, and a child that stays up is forgiven", async () => {
  const { sim, nodes } = await cluster(1);
  const [node] = nodes;
  const times = [];
  let child: string;
  const start = () => {
    if (times.push(sim.now) <= 5) throw new Error("not yet");
    child = port();
    return child;
  };
  supervise({ node, maxRestarts: 10, backoffSeconds: 1, maxBackoffSeconds: 5, children: [{ name: "flaky", start }] });
  await sim.run(30);
  node.kil(child, "struck");
  await sim.run(30);
  expect(times.map((time) => Math.round(time - times[0]))).toEqual([0, 1, 3, 7, 12, 17, 31]);
});

test("a remote child that the supervisor's node did not spawn also dies with that node", async () => {
  const { sim, nodes, live, count, crash } = await cluster(1);
  const [node, far] = nodes;
  const factory = far.port((reply) => {
    const made = port();
    count("made", made);
    far.snd(reply, made);
  });
  supervise({ node, children: [{ name: "made", start: async () => (await node.cal(factory))[0] }] });
  await sim.run(1);
  expect(live.size).toBe(1);
  crash(node, true);
  await sim.run(5);
  expect(live.size).toBe(0);
});

test("a pool warns once of a node that is down, uses it when it comes, and stops dialling when it dies", async () => {
  const sim = simulate();
  const logger = recordingLogger();
  const node = await sim.node({ logger });
  expose({ worker: () => actor({ port: SELF(), handlers: { where: () => node.nodeOf(SELF()) } }) });
  const workers = pool({ node, name: "::worker", size: 1, nodes: ["10.0.0.8:4040", "10.0.0.9:4040"] });
  const answer = askWith({ node, timeout: Infinity }, workers, "where");
  await sim.run(60);
  expect(logger.complaints()).toHaveLength(2);
  await sim.node({ noderef: "10.0.0.9:4040" });
  expect(await sim.settle(answer, 3)).toBe("10.0.0.9:4040");
  node.kil(workers);
  await sim.run(1);
  const late = await sim.node({ noderef: "10.0.0.8:4040" });
  await sim.run(10);
  expect(late.upNodes()).toEqual([]);
});

test("a child's error is logged with its frames, and no escaped line break", async () => {
  const sim = simulate();
  const logger = recordingLogger();
  const start = () => JSON.parse("{");
  supervise({ node: await sim.node({ logger }), children: [{ name: "parser", start, restart: "temporary" }] });
  await sim.run(1);
  expect(logger.complaints()).toEqual([expect.stringMatching(/the child "parser"[^\n\\]*JSON[^\n\\]*\n {4}at /)]);
});
