// A node with a 256 MB heap gets input past each limit, and must go on serving its peer throughout.
import { expect, test } from "vitest";
import { basePeer, extendedPeer, greet, rawConnection } from "../support/base-peer.ts";
import { eventually, expectFlowing, lossesOf, startDrivenNode } from "../support/driven-node.ts";

const MIB = 2 ** 20;

async function victimWithPeer() {
  const [victim, peer] = await Promise.all([
    startDrivenNode({ noderef: "127.0.0.1:0" }, { nodeFlags: ["--max-old-space-size=256"] }),
    startDrivenNode({ noderef: "slave/" }),
  ]);
  await peer.ask("stream", victim.noderef);
  return {
    victim,
    target: { NODE: () => victim.noderef },
    async expectServing() {
      await expectFlowing(peer, victim);
      expect(await lossesOf(peer, victim)).toEqual([]);
    },
  };
}

/** Authenticates with the msgpack framing. */
async function msgpackPeer(target, name) {
  const raw = rawConnection(target);
  raw.socket.write(`hmac_sha3_512;${(await greet(raw, { name })).proof};msgpack\n`);
  return raw;
}

function frame(...parts) {
  const body = Buffer.concat(parts.map((part) => Buffer.from(part)));
  return Buffer.concat([uint32(0xce, body.length), body]);
}

function uint32(marker, value) {
  const bytes = Buffer.from([marker, 0, 0, 0, 0]);
  bytes.writeUInt32BE(value, 1);
  return bytes;
}

test("input past each limit closes only its own connection", async () => {
  const { victim, target, expectServing } = await victimWithPeer();
  const stranger = rawConnection(target);
  stranger.socket.write(Buffer.alloc(8 * MIB, "a"));
  await stranger.closed;
  const manyObjects = 20_000_000;
  const inputs = [
    [basePeer, /maxMessageBytes/, Buffer.concat([Buffer.from('["p","'), Buffer.alloc(70 * MIB, "x")])],
    [basePeer, /256/, Buffer.alloc(8 * MIB, "[")],
    [basePeer, /values/, `["p"${",{}".repeat(manyObjects)}]`],
    [msgpackPeer, /maxMessageBytes/, uint32(0xce, 0xffff_ffff)],
    [msgpackPeer, /256/, frame(Buffer.alloc(MIB, 0x91))],
    [msgpackPeer, /past the end/, frame(...Array(200).fill(uint32(0xdd, 1_000_000)))],
    [msgpackPeer, /values/, frame([0xa1, 0x70], uint32(0xdd, manyObjects), Buffer.alloc(manyObjects, 0x80))],
  ];
  for (const [index, [connect, cause, bytes]] of inputs.entries()) {
    const name = `slave/bad${index}`;
    const peer = await (connect === basePeer ? basePeer(target, { name }) : connect(target, name));
    peer.socket.write(bytes);
    await peer.closed;
    expect((await victim.state()).logged.find((line) => line.includes(name))).toMatch(cause);
  }
  await expectServing();
});

test("a backlog past its limit fails only its own link", async () => {
  const { victim, target, expectServing } = await victimWithPeer();
  const deaf = await basePeer(target, { name: "slave/deaf" });
  deaf.socket.pause();
  await victim.ask("stream", "slave/deaf", { bytes: 100_000, burst: 100, heed: false });
  await expect.poll(() => lossesOf(victim, { noderef: "slave/deaf" }), { timeout: 45_000 }).not.toEqual([]);
  await victim.ask("stopStream", "slave/deaf");
  expect((await lossesOf(victim, { noderef: "slave/deaf" }))[0]).toMatch(/maxBacklogBytes/);
  await expectServing();
});

test("a registry record past its limit fails only its own link", async () => {
  const { victim, target, expectServing } = await victimWithPeer();
  const peer = await extendedPeer(target, { name: "slave/wordy" });
  peer.send(...Array(17).fill(["", "db+", "x".repeat(MIB)]));
  await peer.closed;
  expect((await victim.state()).logged.find((line) => line.includes("slave/wordy"))).toMatch(/record: it is longer/);
  await expectServing();
});

test("too many messages for a port that has yet to start kill only that port", async () => {
  const { victim, target, expectServing } = await victimWithPeer();
  const peer = await extendedPeer(target, { name: "slave/hasty" });
  peer.send(["", "spawn", "late", "::idle"]);
  peer.socket.write('["late",1]'.repeat(1_000_001));
  await eventually(async () => (await victim.state()).logged.join()).toMatch(/more than 1000000 messages were waiting/);
  await expectServing();
});

test("a thousand connections that never authenticate keep nobody out", async () => {
  const { victim, target, expectServing } = await victimWithPeer();
  const openings = ["", "aemp;1;x", "aemp;1;x;hmac_sha3_512;json\nn\n", "aemp;1;x;hmac_sha3_512;json;tlspsk=1\nn\n"];
  const crowd = Array.from({ length: 1000 }, (_, index) => {
    const raw = rawConnection(target);
    raw.socket.write(openings[index % openings.length]);
    return Promise.race([raw.line(), raw.closed]);
  });
  await Promise.all(crowd);
  const newcomer = await startDrivenNode({ noderef: "slave/" });
  await newcomer.ask("stream", victim.noderef);
  await expectFlowing(newcomer, victim);
  await expectServing();
  expect((await victim.state()).logged.length).toBeLessThan(25);
});
