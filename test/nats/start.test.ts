// What goes wrong before any server answers. The tests with servers are in test/services/nats.
import { execFile } from "node:child_process";
import { cpSync, mkdirSync, readdirSync, symlinkSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { fileURLToPath } from "node:url";
import { promisify } from "node:util";
import { expect, test } from "vitest";
import { scratchConfig } from "../node/config/scratch.js";
import { freePort, startNode } from "../support/nodes.js";

const root = fileURLToPath(new URL("../..", import.meta.url));
const nowhere = async () => [`nats://me:hunter2@127.0.0.1:${await freePort()}`];

test("a server that is not there is named, without its password", async () => {
  await expect(startNode({ nats: await nowhere() })).rejects.toThrow(
    /^cannot connect to NATS at 127\.0\.0\.1:\d+: connection refused; check the option "nats"/,
  );
});

test.each(["credsFile", "nkeyFile", "caFile", "certFile"])("a %s that is missing or wrong is named", async (option) => {
  const path = join(dirname(scratchConfig()), "login");
  const start = async () => startNode({ nats: await nowhere(), natsOptions: { [option]: path } });
  await expect(start()).rejects.toThrow(`cannot read ${path}`);
  for (const content of ["", "something else"]) {
    writeFileSync(path, content);
    await expect(start()).rejects.toThrow(`${path}, which "natsOptions" names, does not hold`);
  }
});

test("without the client a mesh works, and NATS gives the line that installs it", async () => {
  const folder = dirname(scratchConfig());
  cpSync(join(root, "dist/src"), join(folder, "src"), { recursive: true, filter: (path) => !path.endsWith(".d.ts") });
  writeFileSync(join(folder, "package.json"), '{ "type": "module" }');
  mkdirSync(join(folder, "node_modules"));
  for (const name of readdirSync(join(root, "node_modules")).filter((name) => name !== "@nats-io")) {
    symlinkSync(join(root, "node_modules", name), join(folder, "node_modules", name));
  }
  const code = `import { createNode } from "./src/api/index.js";
    await (await createNode({ noderef: "slave/", secret: "s" })).shutdown();
    await createNode({ nats: ${JSON.stringify(await nowhere())}, secret: "s" }).catch((e) => console.log(e.message));`;
  const { stdout } = await promisify(execFile)(process.execPath, ["--input-type=module", "-e", code], { cwd: folder });
  expect(stdout).toMatch(/not installed.*npm install @nats-io\/transport-node\S* @nats-io\/jetstream\S* @nats-io\/kv/);
});
