import { afterAll, beforeAll, expect, test } from "vitest";
import { DECODE, gate, messagePass, numbered, pipe, piped, toLines, use } from "../../pipeline/support.js";
import { eventually } from "../../support/waiting.js";
import { startRedis } from "./servers.js";

let redis;
beforeAll(async () => {
  redis = await startRedis();
});
afterAll(() => redis?.stop());

const at = (options) => ({ hostname: "127.0.0.1", port: redis.port, password: "sesame", ...options });
const spec = (options) => ({ class: "Redis", ...at(options) });

test("carries events by topic and by pattern, with a client certificate too", async () => {
  const tls = {
    port: redis.tlsPort,
    tls_ca: redis.cert,
    tls_cert: redis.cert,
    tls_key: redis.key,
    username: "default",
  };
  const { server, events } = await pipe(spec({ topics: "logs", ptopics: ["app.*"], ...tls }), [DECODE]);
  const sent = await messagePass(
    ["--input", "STDIN", ...use("output", "Redis", at({ topic: "logs" }))],
    toLines(numbered(3000)),
  );
  expect(sent).toMatchObject({ code: 0, stderr: "" });
  await piped(numbered(1, 3000), [], spec({ topic: "app.web", ...tls }));
  await server.stop();
  expect(events).toEqual(numbered(3001));
});

test("a wrong or missing password, or an unknown certificate, is an error at the start", async () => {
  await expect(pipe(spec({ topics: "a", password: "wrong" }))).rejects.toThrow(/WRONGPASS/);
  await expect(pipe([], [], spec({ topic: "a", password: undefined }))).rejects.toThrow(/NOAUTH/);
  await expect(pipe(spec({ topics: "a", port: redis.tlsPort, tls: true }))).rejects.toThrow(/self.signed/);
});

test("counts what nobody hears, and what a slow output cannot take", async () => {
  const unheard = await piped(numbered(3), [], spec({ topic: "void" }));
  expect(unheard.stats).toMatchObject({ written: 0, dropped: 3 });
  expect(unheard.errors).toMatchObject([{ count: 3, exception: expect.stringContaining("nobody subscribes") }]);

  const { spec: slow, open, taken } = gate();
  const { server } = await pipe(spec({ topics: "flood", max_buffered: 10 }), [DECODE], slow);
  await piped(numbered(100), [], spec({ topic: "flood" }));
  await eventually(() => expect(server.stats().dropped).toBe(90));
  open();
  await server.stop();
  expect(taken).toEqual(numbered(10));
});

test("both ends come back after a restart, and the output keeps its events meanwhile", async () => {
  const reader = await pipe(spec({ topics: "again", reconnect_after: 0.02 }), [DECODE]);
  await redis.kill();
  const writer = await pipe(numbered(5), [], spec({ topic: "again", reconnect_after: 0.02 }));
  await eventually(() => expect(writer.errors.length).toBeGreaterThan(2));
  await redis.start();
  const { written, dropped } = await writer.server.done;
  // The writer may return before the reader does.
  expect(written + dropped).toBe(5);
  await eventually(() => expect(reader.errors.at(-1).exception).toMatch(/^connected to/));
  await piped([{ n: 5 }], [], spec({ topic: "again" }));
  await reader.server.stop();
  expect(reader.events).toEqual(numbered(written + 1, dropped));
});
