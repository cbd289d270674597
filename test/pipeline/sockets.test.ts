import { execFileSync } from "node:child_process";
import { createSocket } from "node:dgram";
import { once } from "node:events";
import { connect } from "node:net";
import { describe, expect, test } from "vitest";
import { SyslogFrames } from "#src/pipeline/inputs/syslog-frames.js";
import { parseSyslog } from "#src/pipeline/inputs/syslog-message.js";
import { freePort } from "../support/nodes.js";
import { eventually } from "../support/waiting.js";
import { DECODE, gate, numbered, pipe, piped } from "./support.js";

const udp = async () => ({ class: "Socket::UDP", hostname: "127.0.0.1", port: await freePort() });
const droppedIn = (errors) => errors.reduce((sum, error) => sum + (error.count ?? 0), 0);

describe("UDP", () => {
  test("carries events, and reports one that is too large or not UTF-8", async () => {
    const address = await udp();
    const receiver = await pipe(address, [DECODE]);
    const sender = await piped(
      [{ n: 0 }, "x".repeat(70_000), Buffer.from('["\xe9"]', "latin1"), { n: 1 }],
      [],
      address,
    );
    await receiver.server.stop();
    expect(receiver.events).toEqual(numbered(2));
    expect(receiver.errors).toMatchObject([{ line: 2, exception: expect.stringContaining("not valid UTF-8") }]);
    expect(sender.errors).toMatchObject([{ line: 2, exception: expect.stringContaining("do not fit") }]);
  });

  test("passes on binary data that looks like UTF-16 unchanged, and still decodes JSON that is", async () => {
    const sent = [Buffer.of(8, 0, 16, 0, 24, 1), Buffer.of(0, 8, 0, 16), Buffer.from('["é"]', "utf16le")];
    for (const [steps, expected] of [
      [[], sent],
      [[DECODE], [["é"]]],
    ]) {
      const address = await udp();
      const { server, events } = await pipe(address, steps);
      await piped(sent, [], address);
      await server.stop();
      expect(events).toEqual(expected);
    }
  });

  test("drops past its buffer, and counts every drop", async () => {
    const address = await udp();
    const { spec, open, taken } = gate();
    const { server, errors } = await pipe({ ...address, max_buffered: 10 }, [DECODE], spec);
    await piped(numbered(50), [], address);
    await eventually(() => expect(server.stats().dropped).toBe(40));
    open();
    await server.stop();
    expect(taken).toEqual(numbered(10));
    expect(droppedIn(errors)).toBe(40);
  });

  test.runIf(process.platform === "linux")("counts what the system dropped while the process was busy", async () => {
    const address = await udp();
    const { server, errors } = await pipe(address, [], { class: "Null" });
    const flood = `const socket = require("dgram").createSocket("udp4"); let left = 400;
      const send = () => (left-- ? socket.send("x".repeat(60000), ${address.port}, "127.0.0.1", send) : socket.close());
      send();`;
    execFileSync(process.execPath, ["-e", flood]);
    const { written, dropped } = await server.stop();
    expect(dropped).toBeGreaterThan(0);
    expect([written + dropped, droppedIn(errors)]).toEqual([400, dropped]);
  });

  test("says so when nobody listens, or the port is taken", async () => {
    const address = await udp();
    expect(droppedIn((await piped(numbered(3), [], address)).errors)).toBe(3);
    await pipe(address);
    await expect(pipe(address)).rejects.toThrow(/EADDRINUSE/);
  });
});

describe("Syslog", () => {
  const now = new Date(2024, 0, 2);
  test.each([
    [
      "<34>Dec 31 22:14:15 gateway su[12]: failed: twice\n",
      {
        facility: "auth",
        severity: "critical",
        logsource: "gateway",
        program: "su",
        pid: "12",
        message: "failed: twice",
      },
    ],
    ["<13>Dec 31 22:14:15 cron: hi", { program: "cron", epochtime: new Date(2023, 11, 31, 22, 14, 15) / 1000 }],
    ["<191>just text", { facility: "local7", severity: "debug", message: "just text", epochtime: now / 1000 }],
    ["<13>2024-01-01T00:00:00Z web app: hi", { epochtime: 1704067200, logsource: "web", message: "hi" }],
    ["<13>1 - - - - - -", { facility_code: 1, severity_code: 5, message: "" }],
    [
      '<165>1 2024-01-01T01:00:00.25+01:00 web app 7 ID4 [a@1 x="q\\"\\]" y="1" y="2"][b] \ufeffgrüß',
      {
        epochtime: 1704067200.25,
        msgid: "ID4",
        structured_data: { "a@1": { x: 'q"]', y: ["1", "2"] } },
        message: "grüß",
      },
    ],
  ])("parses %j", (text, fields) => expect(parseSyslog(text, now)).toMatchObject(fields));

  test.each(["hello", "<192>x", "<13>1 soon h a - - - x", '<13>1 - h a - - [a x="1] x'])("refuses %j", (text) => {
    expect(() => parseSyslog(text, now)).toThrow(/priority|timestamp/);
  });

  test("splits a TCP stream of every framing, wherever it is cut", () => {
    const bytes = Buffer.from("<0>y\0<0>z\0<1>a\n6 <2>b\nc<3>far too long\n12 <4>too long!12 x\n9 <5>cut");
    for (let at = 0; at < bytes.length; at++) {
      const seen = [];
      const frames = new SyslogFrames(
        10,
        (message) => seen.push(String(message)),
        (cause) => seen.push(/limit|middle/.exec(cause.message)[0]),
      );
      frames.push(bytes.subarray(0, at));
      frames.push(bytes.subarray(at));
      frames.end(true);
      expect(seen).toEqual(["<0>y", "<0>z", "<1>a", "<2>b\nc", "limit", "limit", "12 x", "middle"]);
    }
  });

  test("serves UDP and TCP, and stops with a sender still connected", async () => {
    const port = await freePort();
    const { server, events, errors } = await pipe({
      class: "Syslog",
      port: `${port}`,
      protocol: "both",
      remote_hostname: 1,
    });
    const datagrams = createSocket("udp4");
    datagrams.send("<13>by udp", port, "127.0.0.1", () => datagrams.close());
    await eventually(() => expect(events).toHaveLength(1));
    const stream = connect(port, "127.0.0.1").resume();
    const closed = once(stream, "close");
    stream.write("nonsense\n<13>by tcp\n<13>last");
    await eventually(() => expect(events).toHaveLength(2));
    await Promise.all([server.stop(), closed]);
    expect(events).toMatchObject(["by udp", "by tcp", "last"].map((message) => ({ message, hostname: "127.0.0.1" })));
    expect(errors).toMatchObject([{ packed_data: "nonsense" }]);
  });
});
