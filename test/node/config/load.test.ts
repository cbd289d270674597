import { existsSync, readFileSync, statSync } from "node:fs";
import { hostname } from "node:os";
import { dirname, join } from "node:path";
import { expect, test } from "vitest";
import { configPath } from "#src/node/config/file.js";
import { loadSettings } from "#src/node/config/load.js";
import { scratchConfig } from "./scratch.js";

const load = (config, options = {}, env = {}) => loadSettings(options, { AEMP_CONFIG: scratchConfig(config), ...env });

const config = {
  version: 1,
  secret: "top",
  noderef: "top:1",
  seeds: ["top"],
  callTimeout: 1,
  connectTimeout: 1,
  monitorTimeout: 1,
  profiles: {
    base: { seeds: ["base"], connectTimeout: 2, monitorTimeout: 2, secret: "base" },
    web: { parent: "base", noderef: "web:3", seeds: ["web", "top"], monitorTimeout: 3 },
  },
};

test("the file's place follows AEMP_CONFIG, XDG_CONFIG_HOME, then the home folder", () => {
  expect(configPath({ AEMP_CONFIG: "/a.json", XDG_CONFIG_HOME: "/x" })).toBe("/a.json");
  expect(configPath({ AEMP_CONFIG: "", XDG_CONFIG_HOME: "/x", HOME: "/h" })).toBe("/x/aemp/config.json");
  expect(configPath({ XDG_CONFIG_HOME: "relative", HOME: "/h" })).toBe("/h/.config/aemp/config.json");
});

test("a profile beats its parents, which beat the top level", async () => {
  const settings = await load(config, { profile: "web" });
  expect(settings).toMatchObject({
    noderef: "web:3",
    secret: "base",
    callTimeout: 1,
    connectTimeout: 2,
    monitorTimeout: 3,
  });
});

test("options beat the environment, which beats the profile, and seeds add up", async () => {
  const env = {
    AEMP_PROFILE: "web",
    AEMP_SECRET: "env",
    AEMP_NODEREF: "env:4",
    AEMP_SEEDS: "e1, e2",
    AEMP_NATS: "a,b",
  };
  expect(await load(config, { secret: undefined }, env)).toMatchObject({
    noderef: "env:4",
    secret: "env",
    nats: ["a", "b"],
  });
  expect(await load(config, { noderef: 5, secret: "own", seeds: "own" }, env)).toMatchObject({
    noderef: "5",
    secret: "own",
    seeds: ["own", "e1", "e2", "web", "top", "base"],
  });
  expect(await load(config, {}, { AEMP_SECRET: "", AEMP_PROFILE: "" })).toMatchObject({ secret: "top" });
});

test("a noderef that names a profile is replaced by that profile's, if it has one", async () => {
  expect(await load(config, { noderef: "web" })).toMatchObject({ noderef: "web:3", monitorTimeout: 3 });
  expect(await load(config, {}, { AEMP_NODEREF: "web" })).toMatchObject({ noderef: "web:3" });
  expect(await load(config, { noderef: "base" })).toMatchObject({ noderef: "base", secret: "base" });
  expect(await load(config, { noderef: "constructor" })).toMatchObject({ noderef: "constructor", secret: "top" });
});

test("this host's profile applies only when no noderef or profile is given", async () => {
  const mine = { ...config, profile: "base", profiles: { ...config.profiles, [hostname()]: { parent: "web" } } };
  expect(await load(mine)).toMatchObject({ noderef: "web:3" });
  expect(await load(mine, { noderef: "slave/" })).toMatchObject({ noderef: "slave/", monitorTimeout: 2 });
  expect(await load(mine, { profile: "base" })).toMatchObject({ noderef: "top:1" });
});

test("paths in the file start from its folder", async () => {
  const path = scratchConfig({ secret: "s", modulePaths: ["lib"], natsOptions: { caFile: "ca.pem", user: "u" } });
  expect(await loadSettings({ natsOptions: { pass: "p" } }, { AEMP_CONFIG: path })).toMatchObject({
    modulePaths: [join(dirname(path), "lib")],
    natsOptions: { caFile: join(dirname(path), "ca.pem"), user: "u", pass: "p" },
  });
});

test.each([
  [config, { profile: "wbe" }, 'there is no profile "wbe"; did you mean "web"?'],
  [config, { noderef: "a b" }, 'malformed noderef "a b"'],
  [{ profiles: { a: { parent: "b" }, b: { parent: "a" } } }, { profile: "a" }, "loop: a -> b -> a"],
  [{ profiles: { a: { parent: "b" } } }, { profile: "a" }, 'parent "b", which does not exist'],
  [{ profiles: { a: { tls: 1 } } }, { profile: "a" }, 'config.json, profile "a": option "tls"'],
  [{ profiles: [] }, {}, '"profiles" must be an object'],
  [{ version: 2 }, {}, "it has version 2, and this aemp reads version 1; upgrade aemp"],
  [[], {}, "must hold an object"],
])("names the fault in %j with %j", async (contents, options, message) => {
  await expect(load(contents, options)).rejects.toThrow(message);
});

test("a bad variable is named", async () => {
  await expect(load(config, {}, { AEMP_SEEDS: "a:b" })).rejects.toThrow(/^AEMP_SEEDS: .*"a:b"/);
});

test("only a key that is nearly an option draws a warning", async () => {
  const warnings = [];
  await load({ secret: "s", seed: ["a"], comment: "mine" }, { logger: { warn: (text) => warnings.push(text) } });
  expect(warnings).toEqual([expect.stringContaining('"seed" is ignored; did you mean "seeds"?')]);
});

test("with no secret anywhere, a random one is stored privately and used again", async () => {
  const env = { AEMP_CONFIG: join(dirname(scratchConfig()), "new", "config.json") };
  const { secret } = await loadSettings({}, env);
  expect(secret).toMatch(/^[\da-f]{64}$/);
  expect(JSON.parse(readFileSync(env.AEMP_CONFIG, "utf8"))).toEqual({ version: 1, secret });
  expect(statSync(env.AEMP_CONFIG).mode & 0o777).toBe(0o600);
  expect((await loadSettings({}, env)).secret).toBe(secret);
  expect((await load(undefined)).secret).not.toBe(secret);
});

test("a home that cannot be written needs a secret from elsewhere, and nothing more", async () => {
  // A file in the folder's place stops root too, as permissions would not.
  const HOME = scratchConfig("");
  expect((await loadSettings({}, { HOME, AEMP_SECRET: "env" })).secret).toBe("env");
  await expect(loadSettings({}, { HOME })).rejects.toThrow(/cannot write .*config\.json.*set AEMP_SECRET/);
  const AEMP_CONFIG = scratchConfig();
  await loadSettings({ secret: "own" }, { AEMP_CONFIG });
  expect(existsSync(AEMP_CONFIG)).toBe(false);
});

test("a broken file is named with its place, quotes nothing and is left alone", async () => {
  const text = '{\n  "secret": hunter2\n}';
  const path = scratchConfig(text);
  const error = await loadSettings({}, { AEMP_CONFIG: path }).catch((thrown) => thrown);
  expect(error.message).toContain(`${path}:2:13: `);
  expect(error.message).not.toContain("hunter2");
  expect(readFileSync(path, "utf8")).toBe(text);
});
