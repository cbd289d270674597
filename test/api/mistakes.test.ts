// The usual mistakes of a new user. Each error must say what to do.
import { once } from "node:events";
import { connect } from "node:net";
import { cal, expose, snd } from "aemp";
import { askWith } from "aemp/actors";
import { expect, test } from "vitest";
import { death, inPort, roundTrip, startNode, startPrivateNode } from "../support/nodes.ts";

const WHY_UNDEFINED = /got undefined. grpPick and whereis .* await synced\(\)/;

test("an empty group's undefined is explained wherever it is taken for a port", async () => {
  const node = await startPrivateNode();
  const nobody = node.grpPick("empty");
  for (const name of ["snd", "kil", "mon", "monGuard", "rcv", "reg", "nodeOf", "spawn"]) {
    expect(() => node[name](nobody, name === "monGuard" ? () => {} : "a::b"), name).toThrow(WHY_UNDEFINED);
  }
  expect(() => node.grpReg("group", nobody)).toThrow(WHY_UNDEFINED);
  expect(() => node.after(1, nobody, "x")).toThrow(WHY_UNDEFINED);
  const calls = [node.cal(nobody), node.calFirst(nobody), node.calWith({}, nobody), askWith({ node }, nobody, "x")];
  await Promise.all([...calls, node.drained(nobody)].map((call) => expect(call).rejects.toThrow(WHY_UNDEFINED)));
  // The module's own snd and cal take a shorter way.
  await expect(inPort(node, () => snd(nobody))).rejects.toThrow(WHY_UNDEFINED);
  await expect(new Promise((resolve) => inPort(node, () => resolve(cal(nobody))))).rejects.toThrow(WHY_UNDEFINED);
});

test("a misspelt tag's error lists the port's tags", async () => {
  const node = await startPrivateNode();
  const counter = node.rcv(node.port(), { add() {}, get() {} });
  await expect(node.cal(counter, "gett")).rejects.toThrow(/"gett".*it has add, get/);
});

test("a port and a name in the wrong order are told from a port of another node", async () => {
  const node = await startPrivateNode();
  const port = node.port();
  expect(() => node.reg("name", port)).toThrow(/"name" is not one of .*order of the arguments/);
  for (const name of ["grpReg", "dbReg", "claim"]) expect(() => node[name](port, "name")).toThrow(/order of the arg/);
  expect(() => node.grpReg("group", "slave/other#port")).toThrow(/call it on that port's node/);
});

test("a misspelt exposed function gets a suggestion", async () => {
  expose({ worker() {} });
  const node = await startPrivateNode();
  const [, text] = await death(node, node.spawn(node.NODE(), "::wroker"));
  expect(text).toContain('did you mean "::worker"?');
});

test("a wrong secret says how to share one", async () => {
  const [node, stranger] = [await startNode(), await startNode({ secret: "other" })];
  await expect(roundTrip(stranger, node.NODE())).rejects.toThrow(/wrong secret.*"aemp invite" and "aemp join"/);
});

test("a monitor that a node's own shutdown fires does not blame the peer", async () => {
  const [node, peer] = [await startNode(), await startNode()];
  const died = death(node, peer.port());
  await roundTrip(node, peer.NODE());
  await node.shutdown();
  expect(await died).toEqual(["transport_error", `lost the link to ${peer.NODE()}: this node shut down`]);
});

test("a dial that is given up in the middle of TLS draws no warning", async () => {
  const node = await startNode();
  const socket = connect(Number(node.NODE().split(":")[1]), "127.0.0.1");
  socket.write("aemp;1;A;hmac_sha3_512;json;tlspsk=1\nn\n");
  await once(socket, "data");
  // The node has read the greeting, and waits for TLS, by the time that it answers a later connection.
  await roundTrip(await startNode(), node.NODE());
  socket.resetAndDestroy();
  await node.log.logged(/closed the connection from .*TLS failed/);
  expect(node.log.complaints()).toEqual([]);
});

test("a call to a misspelt name says that there is no such port", async () => {
  const [node, peer] = [await startNode(), await startNode()];
  await expect(node.cal(`${peer.NODE()}#greter`)).rejects.toThrow(/no_such_port: .*no port has that name/);
});
