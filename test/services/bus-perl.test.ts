// Needs Debian's libjson-perl and libjson-xs-perl.
import { spawn } from "node:child_process";
import { createInterface } from "node:readline";
import { expect, onTestFinished, test } from "vitest";
import { client, message, payloads, rawClient, server } from "../bus/support.js";

function perl(script, ...args) {
  const child = spawn("perl", [`test/services/bus-perl/${script}`, ...args], { stdio: ["ignore", "pipe", "inherit"] });
  onTestFinished(() => void child.kill());
  const lines = createInterface({ input: child.stdout })[Symbol.asyncIterator]();
  return async () => (await lines.next()).value;
}

const nested = (depth) => JSON.parse("[".repeat(depth) + "]".repeat(depth));

test("a Perl client exchanges text with ours through our server, and gets nothing that would kill it", async () => {
  const bus = await server({ authenticate: (_, password) => password === "1234" });
  const ours = await client(bus, { password: "1234" });
  await ours.subscribe({ sender: "perl" });
  const printed = perl("client.pl", bus.port);
  expect(await printed()).toBe("ready");
  expect(await payloads(ours)).toEqual(["café", "café ☃", "café", { list: [1, "2", null] }]);

  const raw = await rawClient(bus);
  await raw.ask({ type: "authenticate", payload: { password: "1234" } });
  for (const payload of ["\ud83d", "\ude00", nested(511)]) {
    expect((await raw.ask(message({ type: 123, payload }))).status).toBe(0);
  }
  ours.blocking = true;
  for (const [payload, seenByPerl] of [
    ["é", "e9"],
    ["☃😀\0", "2603.1f600.0"],
    [nested(510), "ARRAY"],
  ]) {
    await ours.send({ type: "123", payload });
    expect(await printed()).toBe(seenByPerl);
    expect((await ours.nextMessage()).payload).toEqual(payload);
  }
});

test("our client does not stall a Perl server, however fast it is given messages", async () => {
  const bus = { port: await perl("server.pl")() };
  const [from, to] = [await client(bus), await client(bus)];
  await to.subscribeAll();
  const sent = [...Array(500).keys(), "é", "☃😀", "x".repeat(20_000)];
  await Promise.all(sent.map((payload) => from.send({ payload })));
  expect(await payloads(to)).toEqual(sent);
});
