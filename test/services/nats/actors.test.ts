import { randomBytes } from "node:crypto";
import { Readable } from "node:stream";
import { buffer } from "node:stream/consumers";
import { pipeline } from "node:stream/promises";
import { expose, NODE, SELF, spawn } from "aemp";
import { actor, askWith, createReadable, createWritable, pool, started, stopSupervisor, supervise } from "aemp/actors";
import { expect, test } from "vitest";
import { eventually } from "../../support/driven-node.js";
import { death, inbox } from "../../support/nodes.js";
import { connectionOf, sharedServers } from "./servers.js";

const nats = sharedServers(1);
const hasty = { natsOptions: { idleTimeout: 0.005 } };

expose({
  worker() {
    actor({ port: SELF(), handlers: { where: () => NODE() } });
  },
});

test("a stream arrives whole, however soon idle links close", async () => {
  const { join } = nats.cluster();
  const [sender, receiver] = [await join(hasty), await join(hasty)];
  const readable = createReadable({ node: receiver });
  const bytes = randomBytes(3_000_000);
  const writing = pipeline(Readable.from([bytes]), createWritable(readable.port, { node: sender }));
  const [received] = await Promise.all([buffer(readable), writing]);
  expect(received.equals(bytes)).toBe(true);
});

test("a supervisor restarts its child on another node, and stops it", async () => {
  const { join } = nats.cluster();
  const [here, there] = [await join(hasty), await join(hasty)];
  const ports = inbox();
  const start = () => {
    const port = spawn(there.NODE(), "::worker");
    ports.add(port);
    return port;
  };
  const top = supervise({ node: here, backoffSeconds: 0, children: [{ name: "remote", start }] });
  await started(top, { node: here });
  here.kil((await ports.next())[0], "crash");
  const [second] = await ports.next();
  expect(await askWith({ node: here }, second, "where")).toBe(there.NODE());
  const died = death(there, second);
  await stopSupervisor(top, { node: here });
  expect(await died).toEqual(["shutdown"]);
});

async function poolOnTwo() {
  const { join } = nats.cluster();
  // Its neighbours then list a crashed node for longer than the test takes.
  const patient = { monitorTimeout: 600, connectTimeout: 1 };
  const [here, stays, goes] = [await join(patient), await join(patient), await join(patient)];
  await eventually(() => here.upNodes()).toHaveLength(2);
  const workers = pool({ node: here, name: "::worker", size: 2, nodes: (noderef) => noderef !== here.NODE() });
  const where = () => askWith({ node: here }, workers, "where").catch((error) => error.message);
  const round = () => Promise.all([where(), where(), where(), where()]);
  const usesBoth = () => eventually(round).toEqual(expect.arrayContaining([stays.NODE(), goes.NODE()]));
  await usesBoth();
  return { here, stays, goes, round, usesBoth };
}

test("a pool moves its workers off a crashed node that the bucket still lists", async () => {
  const { here, stays, goes, round } = await poolOnTwo();
  await connectionOf(goes).close();
  // What is sent before the server has seen the connection close draws no refusal, and the next heartbeat is far off.
  await eventually(() => {
    here.snd(goes.NODE(), "devnull");
    return here.runtime.peers.linked(goes.NODE()) === undefined;
  }).toBe(true);
  const places = new Set();
  await eventually(async () => {
    for (const place of await round()) places.add(place);
    return stays.runtime.peers.linked(here.NODE()).inbound.watchers.size;
  }).toBe(2);
  expect([...places]).toEqual([stays.NODE()]);
  expect(here.upNodes()).toContain(goes.NODE());
});

test("a pool goes back to a node whose link failed, though the bucket never dropped it", async () => {
  const { here, goes, round, usesBoth } = await poolOnTwo();
  here.runtime.peers.linked(goes.NODE()).fail("a test cut it");
  await round();
  await usesBoth();
});
