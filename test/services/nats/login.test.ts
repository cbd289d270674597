import { writeFileSync } from "node:fs";
import { join as joinPath } from "node:path";
import { nkeys } from "@nats-io/transport-node";
import { expect, test } from "vitest";
import { roundTrip } from "../../support/nodes.js";
import { clusterOn, ownServers } from "./servers.js";

function fileIn({ folder }, content) {
  writeFileSync(joinPath(folder, "login"), content);
  return joinPath(folder, "login");
}

/** A NATS JWT in which `issuer` vouches for `subject`. */
function jwt(issuer, subject, nats) {
  const claims = {
    iss: issuer.getPublicKey(),
    sub: subject.getPublicKey(),
    name: nats.type,
    nats: { ...nats, version: 2 },
  };
  const encoded = (part) => Buffer.from(JSON.stringify(part)).toString("base64url");
  const signed = `${encoded({ typ: "JWT", alg: "ed25519-nkey" })}.${encoded(claims)}`;
  return `${signed}.${Buffer.from(issuer.sign(Buffer.from(signed))).toString("base64url")}`;
}

test("a user with only the documented permissions can do everything, and a wrong password is not shown", async () => {
  const publish = '["aemp.aemp.>", "_INBOX.>", "$KV.aemp.>", "$JS.API.>", "$JS.FC.>"]';
  const permissions = `{ publish: ${publish}, subscribe: ["aemp.aemp.>", "_INBOX.>"] }`;
  const users = `[{ user: me, password: "p@ss:word", permissions: ${permissions} }]`;
  const { urls } = await ownServers(1, () => `jetstream {}\nauthorization { users: ${users} }`);
  const { join, start } = clusterOn(urls);
  const here = await join({ noderef: "slave/here", natsOptions: { user: "me", pass: "p@ss:word" } });
  const there = await join({ nats: [urls[0].replace("//", "//me:p%40ss%3Aword@")] });
  await roundTrip(here, there.NODE());
  expect(await here.lease("name", here.port())).toBeGreaterThan(0);
  expect([...here.log.complaints(), ...there.log.complaints()]).toEqual([]);

  const { message } = await start({ nats: [urls[0].replace("//", "//me:hunter2@")] }).catch((error) => error);
  expect(message).toMatch(/^cannot connect to NATS at 127.*Authorization Violation.*check the login/);
  expect(message).not.toContain("hunter2");
  const barred = await start({ natsOptions: { user: "me", pass: "p@ss:word", bucket: "other" } });
  await barred.log.logged(/NATS reports: Permissions Violation/);
});

test("a token", async () => {
  const { urls } = await ownServers(1, () => "authorization { token: sesame }");
  const { start } = clusterOn(urls);
  const here = await start({ natsOptions: { token: "sesame" } });
  await roundTrip(here, (await start({ nats: [urls[0].replace("//", "//sesame@")] })).NODE());
  await expect(start()).rejects.toThrow("check the login");
});

test("an NKey seed", async () => {
  const user = nkeys.createUser();
  const servers = await ownServers(1, () => `authorization { users: [{ nkey: ${user.getPublicKey()} }] }`);
  const { start } = clusterOn(servers.urls);
  // As an editor on Windows saves it.
  const natsOptions = { nkeyFile: fileIn(servers, `\ufeff${Buffer.from(user.getSeed())}\r\n`) };
  await roundTrip(await start({ natsOptions }), (await start({ natsOptions })).NODE());
  await expect(start()).rejects.toThrow("check the login");
});

test("a credentials file", async () => {
  const [operator, account, user] = [nkeys.createOperator(), nkeys.createAccount(), nkeys.createUser()];
  const unlimited = { subs: -1, data: -1, payload: -1 };
  const accountJwt = jwt(operator, account, { type: "account", limits: { ...unlimited, conn: -1 } });
  const preload = `resolver_preload: { ${account.getPublicKey()}: "${accountJwt}" }`;
  const trust = `operator: "${jwt(operator, operator, { type: "operator" })}"\nresolver: MEMORY\n${preload}`;
  const servers = await ownServers(1, () => trust);
  const block = (name, text) => `-----BEGIN ${name}-----\n${text}\n------END ${name}------\n`;
  const userJwt = jwt(account, user, { type: "user", ...unlimited });
  const creds = block("NATS USER JWT", userJwt) + block("USER NKEY SEED", Buffer.from(user.getSeed()));
  const credsFile = fileIn(servers, creds.trim().replaceAll("\n", " \r\n"));
  const { start } = clusterOn(servers.urls);
  await roundTrip(await start({ natsOptions: { credsFile } }), (await start({ natsOptions: { credsFile } })).NODE());
  await expect(start()).rejects.toThrow("check the login");
});

test("TLS to the server, with a client certificate", async () => {
  const { urls, cert, key } = await ownServers(1, (files) => {
    return `tls { cert_file: "${files.cert}", key_file: "${files.key}", ca_file: "${files.cert}", verify: true }`;
  });
  const { start } = clusterOn(urls.map((url) => url.replace("nats:", "tls:")));
  const natsOptions = { caFile: cert, certFile: cert, keyFile: key };
  await roundTrip(await start({ natsOptions }), (await start({ natsOptions })).NODE());
  await expect(start()).rejects.toThrow(/cannot connect to NATS.*self.signed/);
  await expect(start({ natsOptions: { caFile: cert } })).rejects.toThrow("cannot connect to NATS");
});

test("tls:// never falls back to plain text", async () => {
  const { urls } = await ownServers(1, () => "");
  await expect(clusterOn([urls[0].replace("nats:", "tls:")]).start()).rejects.toThrow("does not support 'tls'");
});
