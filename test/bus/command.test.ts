import { once } from "node:events";
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { text } from "node:stream/consumers";
import { expect, onTestFinished, test } from "vitest";
import { host } from "../cli/aemp.js";
import { loopbackCertificate } from "./certificate.js";
import { client, payloads, server } from "./support.js";

function hostWith(files) {
  const made = host();
  for (const [name, content] of Object.entries(files)) writeFileSync(join(made.folder, name), content, { mode: 0o600 });
  return made;
}

async function running(args, files = {}) {
  const child = hostWith(files).start(`bus --port 0 ${args}`);
  onTestFinished(() => void child.kill("SIGKILL"));
  const stderr = text(child.stderr);
  const banner = String((await once(child.stdout, "data"))[0]);
  const stop = async (signal) => {
    child.kill(signal);
    return [(await once(child, "close"))[0], await stderr];
  };
  return { banner, port: /:(\d+)/.exec(banner)[1], stop };
}

test("aemp bus serves on loopback until it is interrupted", async () => {
  const bus = await running("");
  expect(bus.banner).toBe(`The bus is listening on 127.0.0.1:${bus.port}\n`);
  const [from, to] = [await client(bus), await client(bus)];
  await to.subscribeAll();
  await from.send({ payload: 1 });
  expect(await payloads(to)).toEqual([1]);
  expect(await bus.stop("SIGINT")).toEqual([0, ""]);
});

test("it takes an address, TLS, and a users file as Windows saves it", async () => {
  const { key, cert } = loopbackCertificate();
  const users = Buffer.from('\ufeff{\r\n// the shop\r\n"zoë": "pässword",\r\n"pasted": "oops ",\r\n}', "utf16le");
  const bus = await running("--address 127.0.0.2 --users users --tls-cert cert --tls-key key", { users, key, cert });
  const tls = { ca: cert, checkServerIdentity: () => undefined };
  const login = (username, password) => client(bus, { server: "127.0.0.2", tls, username, password });
  await login("zoë", "pässword");
  await login("zoë".normalize("NFD"), "pässword".normalize("NFD"));
  for (const [name, password] of [
    ["zoë", "wrong"],
    ["constructor", "pässword"],
    [null, null],
  ]) {
    await expect(login(name, password)).rejects.toThrow("authentication failed");
  }
  const [code, stderr] = await bus.stop("SIGTERM");
  expect(code).toBe(0);
  expect(stderr).toContain('the password of "pasted" has a space at one end');
  expect(stderr).toContain('failed to authenticate as "constructor"');
  expect(stderr).not.toMatch(/pässword|oops/);
});

test.each([
  ["--port http", "", 2, "--port must be a whole number"],
  ["--port 0 --address 127.0.0.1:4500", "", 2, "without a port"],
  ["--port 0 --users missing", "", 1, "cannot read missing: there is no such file"],
  ["--port 0 --users file", "ann:hunter2", 1, "file:1:1"],
  ["--port 0 --users file", '{"ann": 1234}', 1, 'the password of "ann" must be a string'],
  ["--port 0 --users file", "", 1, "names no user"],
  ["--port 0 --tls-key file", "", 2, "--tls-key needs --tls-cert"],
  ["--port 0 --tls-cert file", "text", 1, "file holds no PEM certificate"],
])("aemp bus %s, with %j, is refused", async (args, file, code, cause) => {
  const result = await hostWith({ file }).aemp(`bus ${args}`);
  expect(result).toEqual({ code, stdout: "", stderr: expect.stringContaining(cause) });
  expect(result.stderr).not.toMatch(/hunter2|1234/);
});

test("a port in use is an error", async () => {
  const { port } = await server();
  expect(await host().aemp(`bus --port ${port}`)).toMatchObject({ code: 1, stderr: expect.stringContaining("in use") });
});
