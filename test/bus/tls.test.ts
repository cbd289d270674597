import { expect, test } from "vitest";
import { eventually } from "../support/waiting.js";
import { loopbackCertificate } from "./certificate.js";
import { client, payloads, rawClient, server } from "./support.js";

const tls = loopbackCertificate();
const trusting = { tls: { ca: tls.cert } };

test("messages cross TLS", async () => {
  const bus = await server({ tls });
  const [from, to] = [await client(bus, trusting), await client(bus, trusting)];
  await to.subscribeAll();
  await Promise.all([from.send({ payload: "é" }), from.send({ payload: "x".repeat(100_000) })]);
  expect(await payloads(to)).toEqual(["é", "x".repeat(100_000)]);
});

test("a mismatch is explained, and no password goes to a server that is not trusted", async () => {
  let logins = 0;
  const [secure, plain] = [await server({ tls, authenticate: () => ++logins > 0 }), await server()];
  await expect(client(secure, { tls: true })).rejects.toThrow("pass it as tls.ca");
  await expect(client(secure)).rejects.toThrow("does it expect TLS");
  await expect(client(plain, { ...trusting, connectTimeout: 1 })).rejects.toThrow("does the server use TLS");
  await eventually(() =>
    expect(secure.log).toContainEqual(expect.stringContaining("TLS handshake of a client failed")),
  );
  expect(logins).toBe(0);
});

test("a connection that never starts its handshake does not hold up close", async () => {
  const bus = await server({ tls, authTimeout: 600 });
  const silent = await rawClient(bus);
  await client(bus, trusting);
  await bus.close();
  await silent.closed;
  expect(bus.log).toEqual([]);
});
