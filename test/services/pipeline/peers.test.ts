import { execFileSync } from "node:child_process";
import { readFileSync } from "node:fs";
import { createServer } from "node:https";
import { expect, onTestFinished, test } from "vitest";
import { fromLines, launch, messagePass, PLAIN, pipe, piped, toLines, use } from "../../pipeline/support.js";
import { freePort } from "../../support/nodes.js";
import { eventually } from "../../support/waiting.js";
import { prepareFolder } from "./servers.js";

test("Syslog understands logger, in both formats, over UDP and TCP", async () => {
  const port = await freePort();
  const { events, errors } = await pipe({ class: "Syslog", port, protocol: "both" });
  for (const transport of [["--udp"], ["--tcp"], ["--tcp", "--octet-count"]]) {
    for (const format of [["--rfc3164"], ["--rfc5424", "--msgid", "M1", "--sd-id", "a@1", "--sd-param", 'k="v"']]) {
      const common = ["-n", "127.0.0.1", "-P", `${port}`, "-t", "shop", "--id=42", "-p", "local3.err"];
      execFileSync("logger", [...common, ...transport, ...format, "grüß: dich"]);
      await eventually(() => expect(events).toHaveLength(1));
      const event = events.pop();
      expect(event).toMatchObject({
        facility: "local3",
        severity: "error",
        program: "shop",
        pid: "42",
        message: "grüß: dich",
      });
      expect(Math.abs(event.epochtime - Date.now() / 1000)).toBeLessThan(60);
      if (format.length > 1) expect(event).toMatchObject({ msgid: "M1", structured_data: { "a@1": { k: "v" } } });
    }
  }
  expect(errors).toEqual([]);
});

test.each([
  [[]],
  [["--filter", "All"]],
  [["--decoder", "Null", "--encoder", "Null"]],
  [use("filter", "Key", { key: "a.b", match: "^y", match_type: "regex" })],
  [use("filter", "ToLogstash", { default_tags: ["a"], add_tags: ["a", "b"] })],
])("the Perl tool gives the same events for %j", async (args) => {
  const input = toLines([
    { a: { b: "yes" }, message: "grüß", epochtime: 1346705476, hostname: "h", filename: "f", date: "d" },
    { a: { b: "no" }, type: 7, date: "2020-01-01" },
    { __CLASS__: "My::Event" },
  ]);
  const perl = launch("/usr/bin/message-pass", [...PLAIN, ...args]);
  perl.child.stdin.end(input);
  const [theirs, ours] = await Promise.all([perl.ended, messagePass([...PLAIN, ...args], input)]);
  expect({ ...ours, stdout: fromLines(ours.stdout) }).toEqual({
    code: 0,
    stderr: "",
    stdout: fromLines(theirs.stdout),
  });
});

test("the Perl tool's Gzip is read", async () => {
  const port = await freePort();
  const address = { hostname: "127.0.0.1", port };
  const { events } = await pipe({ class: "Socket::UDP", ...address }, [["decoder", { class: "Gzip" }]]);
  const args = ["--input", "STDIN", "--decoder", "Null", "--encoder", "Gzip", ...use("output", "Socket::UDP", address)];
  launch("/usr/bin/message-pass", args).child.stdin.end("hello\n");
  await eventually(() => expect(events).toEqual(["hello"]));
});

test("HTTPS checks the server's certificate", async () => {
  const { cert, key, remove } = prepareFolder();
  const server = createServer({ cert: readFileSync(cert), key: readFileSync(key) }, (_, response) => response.end());
  await new Promise((resolve) => server.listen(0, "127.0.0.1", resolve));
  onTestFinished(() => remove(server.close()));
  const hook = { class: "WebHooks", url: `https://127.0.0.1:${server.address().port}/` };
  expect((await piped([{}], [], hook)).errors).toMatchObject([{ exception: expect.stringMatching(/self.signed/) }]);
  expect((await piped([{}], [], { ...hook, tls_ca: cert })).stats.written).toBe(1);
});
