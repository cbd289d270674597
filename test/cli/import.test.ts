import { existsSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { convertPerlConfig } from "../../dist/aemp-cli/config/perl.js";
import { host } from "./aemp.js";

const PERL = `# the cluster's "settings"
{
   "version" : 1,
   "secret" : "ge#heim\t//",   # not a comment inside the string
   "seeds" : [ "hub:4040", "not a host", ],
   "monitor_timeout" : "30",
   "framing_format" : [ "storable" ],
   "profile" : {
      "web" : {
         "parent" : "base",
         "nodeid" : "web1",
         "binds" : [ "10.0.0.5:4040" ],
         "services" : [ "Web::start", "AnyEvent::MP::Global::", [ "Jobs::run", 3 ] ],
      },
   },
}`;

test("import carries over what it can from the default file, and lists the rest", async () => {
  const { aemp, saved, folder } = host({ secret: "own", seeds: ["mine"] });
  writeFileSync(join(folder, ".perl-anyevent-mp"), PERL);
  const { code, stdout } = await aemp("import");
  expect(code).toBe(0);
  expect(saved()).toEqual({
    version: 1,
    secret: "ge#heim\t//",
    seeds: ["mine", "hub:4040"],
    monitorTimeout: 30,
    profiles: { web: { parent: "base", noderef: "10.0.0.5:4040", services: ["Web::start"] }, base: {} },
  });
  expect([...stdout.matchAll(/^Not carried over: (\S+):/gm)].map((match) => match[1])).toEqual([
    "seeds",
    "framing_format",
    "profile.web.services",
    "profile.web.services",
    "profile.web.nodeid",
  ]);
  expect(stdout).toContain("Replaced here: secret\n");
  expect(stdout).not.toContain("heim");
});

test("PERL_ANYEVENT_MP_RC names the file, and a profile can receive it", async () => {
  const { aemp, saved, folder } = host();
  writeFileSync(join(folder, "rc"), '{"secret": 1234, "profile": {"a": {}}}');
  const { stdout } = await aemp("profile old import --json", { env: { PERL_ANYEVENT_MP_RC: "rc" } });
  expect(JSON.parse(stdout)).toMatchObject({ skipped: [], replaced: [] });
  expect(saved().profiles).toEqual({ old: { secret: "1234" }, a: { parent: "old" } });
});

test.each([
  ['{\n"secret": }', "-:2:11: value expected"],
  ["[]", "not an AnyEvent::MP configuration"],
  ['{"profile": {"a": {"parent": "a"}}}', "loop"],
])("%j is refused", async (stdin, message) => {
  const { aemp, path } = host();
  expect(await aemp("import -", { stdin })).toMatchObject({ code: 1, stderr: expect.stringContaining(message) });
  expect(existsSync(path)).toBe(false);
});

test.each([
  [{ binds: ["*"] }, { noderef: "0" }],
  [{ binds: ["*:4040"] }, { noderef: "4040", bind: "0.0.0.0:4040" }],
  [{ binds: ["a:*", "[::1]:5"] }, { noderef: "a:0,[::1]:5" }],
  [{ binds: [] }, { noderef: "slave/" }],
  [{ nodeid: "anon/" }, { noderef: "slave/" }],
  [{ nodeid: "job/%u" }, { noderef: "slave/" }],
  [{ nodeid: "worker" }, { noderef: "slave/worker" }],
  [{ nodeid: "a:1", binds: ["a:1"] }, { noderef: "a:1" }],
  [
    { noderef: "a:1", binds: ["*:2"] },
    { noderef: "a:1", bind: "0.0.0.0:2" },
  ],
])("%j becomes %j", (perl, top) => {
  expect(convertPerlConfig(JSON.stringify(perl), "rc")).toMatchObject({ skipped: [] });
  expect(convertPerlConfig(JSON.stringify(perl), "rc").top).toEqual(top);
});

test("a profile that inherits binds does not become a slave", () => {
  const { profiles } = convertPerlConfig('{"binds": ["a:1"], "profile": {"p": {"nodeid": "p"}}}', "rc");
  expect(profiles.get("p")).toEqual({});
});
