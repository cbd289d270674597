import { expect, test } from "vitest";
import { eventually, expectFlowing, lossesOf, startDrivenNode } from "../support/driven-node.js";
import { freePort } from "../support/nodes.js";

async function start(noderef, ...seeds) {
  const node = await startDrivenNode({ noderef, seeds });
  await node.ask("dbSet", "here", node.noderef);
  return node;
}

async function expectAgreement(nodes) {
  const all = nodes.map(({ noderef }) => noderef).sort();
  for (const node of nodes) await eventually(() => node.ask("dbKeys", "here")).toEqual(all);
}

test("five nodes that start at once agree, and go on agreeing as they are killed and restarted", async () => {
  const noderefs = (await Promise.all(Array.from({ length: 5 }, freePort))).map((port) => `127.0.0.1:${port}`);
  const seed = noderefs[2];
  const nodes = await Promise.all(noderefs.map((noderef) => start(noderef, seed)));
  await expectAgreement(nodes);
  for (const node of nodes)
    expect((await node.state()).up).toEqual(noderefs.filter((one) => one !== node.noderef).sort());

  await nodes.pop().kill();
  await expectAgreement(nodes);
  nodes.push(await start(noderefs[4], seed));
  await expectAgreement(nodes);

  await nodes.splice(2, 1)[0].kill();
  await expectAgreement(nodes);
  nodes.push(await start("slave/", noderefs[0]));
  await expectAgreement(nodes);
  await nodes[1].ask("stream", nodes[4].noderef);
  await expectFlowing(nodes[1], nodes[4]);
});

test("two slaves call each other, and survive the loss of their relay", async () => {
  const first = await start("127.0.0.1:0");
  const [one, other] = await Promise.all([start("slave/", first.noderef), start("slave/", first.noderef)]);
  await Promise.all([one.ask("stream", other.noderef), other.ask("stream", one.noderef)]);
  const bothFlow = () => Promise.all([expectFlowing(one, other), expectFlowing(other, one)]);
  await bothFlow();
  // Only now, so that the tunnel is known to run through the first.
  const second = await start("127.0.0.1:0", first.noderef);
  for (const slave of [one, other]) await eventually(() => slave.ask("upNodes")).toContain(second.noderef);
  await first.kill();
  await eventually(() => lossesOf(one, other)).toEqual([expect.stringMatching(/^transport_error/)]);
  await eventually(() => lossesOf(other, one)).toEqual([expect.stringMatching(/^transport_error/)]);
  await bothFlow();
  await expectAgreement([second, one, other]);
});
