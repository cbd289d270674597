import { describe, expect, test } from "vitest";
import {
  DECODE,
  fromLines,
  gate,
  launch,
  messagePass,
  numbered,
  pipe,
  piped,
  start,
  toLines,
  use,
} from "../../pipeline/support.js";
import { freePort } from "../../support/nodes.js";
import { eventually } from "../../support/waiting.js";

const freeAddress = async () => `tcp://127.0.0.1:${await freePort()}`;
const zeroMq = (options) => ({ class: "ZeroMQ", ...options });

describe.each([
  ["PUB", "SUB"],
  ["PUSH", "PULL"],
])("%s to %s", (sending, receiving) => {
  const reader = (address) => [
    ...use("input", "ZeroMQ", { socket_bind: address, socket_type: receiving }),
    "--output",
    "STDOUT",
  ];
  const writer = (address) => [
    "--input",
    "STDIN",
    ...use("output", "ZeroMQ", { connect: address, socket_type: sending }),
  ];

  test("reaches the Perl tool, even if that starts later", async () => {
    const address = await freeAddress();
    const events = [{ text: "grüß 😀" }, ...numbered(5000)];
    const ours = start(writer(address));
    ours.child.stdin.end(toLines(events));
    await eventually(() => expect(ours.stderr).toContain("waiting for a receiver"));
    const perl = launch("/usr/bin/message-pass", reader(address));
    expect((await ours.ended).code).toBe(0);
    await eventually(() => expect(fromLines(perl.stdout)).toEqual(events));
  });

  test("hears the Perl tool", async () => {
    const address = await freeAddress();
    const ours = start(reader(address));
    const perl = launch("/usr/bin/message-pass", writer(address));
    // The Perl tool's PUB socket drops events until it has connected.
    await eventually(() => {
      perl.child.stdin.write('{"text": "grüß 😀"}\n');
      expect(ours.stdout).toMatch(/^\{"text":"grüß 😀"\}\n/);
    });
    ours.child.kill("SIGTERM");
    expect((await ours.ended).code).toBe(0);
  });

  test("loses nothing through small queues, or at the sender's exit", async () => {
    const address = await freeAddress();
    const max_buffered = receiving === "PULL" ? 5 : 20_000;
    const { server, events } = await pipe(
      zeroMq({ socket_bind: address, socket_type: receiving, socket_hwm: 10, max_buffered }),
      [DECODE],
    );
    const output = use("output", "ZeroMQ", { connect: address, socket_type: sending, socket_hwm: 100 });
    expect((await messagePass(["--input", "STDIN", ...output], toLines(numbered(20_000)))).code).toBe(0);
    await eventually(() => expect(events.length).toBe(20_000));
    await server.stop();
    expect(events).toEqual(numbered(20_000));
  });
});

test("SUB takes its prefixes, and both ends count their drops", async () => {
  const address = await freeAddress();
  const { spec, open, taken } = gate();
  const { server } = await pipe(zeroMq({ socket_bind: address, subscribe: ["a"], max_buffered: 2 }), [], spec);
  const { stats } = await piped(["a1", "b", "a2", "a3"], [], zeroMq({ connect: address }));
  expect(stats).toMatchObject({ written: 3, dropped: 1 });
  await eventually(() => expect(server.stats().dropped).toBe(1));
  open();
  await server.stop();
  expect(taken).toEqual(["a1", "a2"]);
  const alone = await piped(["x"], [], zeroMq({ socket_bind: await freeAddress(), subscribe_delay: 0 }));
  expect(alone.errors).toMatchObject([{ count: 1, exception: expect.stringContaining("nobody subscribes") }]);
});

test("a bad address is explained", async () => {
  await expect(pipe(zeroMq({ socket_bind: "127.0.0.1:5558" }))).rejects.toThrow(/looks like tcp:/);
});
