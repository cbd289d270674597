import { expect, test } from "vitest";
import { clusterHost, failure, ok } from "../../cli/running.js";
import { freePort } from "../../support/nodes.js";
import { ownServers } from "./servers.js";

const SERVICE = `export function start() {
  reg(SELF(), "greeter");
  rcv(SELF(), "greet", (name, reply) => snd(reply, "Hello, " + name));
  grpReg("greeters", SELF());
  dbSet("settings", NODE(), 7);
}`;

test("aemp run and the debugging commands work over NATS", async () => {
  const [url] = (await ownServers(1)).urls;
  const host = clusterHost();
  host.write(
    "greeter",
    `import { dbSet, grpReg } from "${new URL("../../../dist/src/api/index.js", import.meta.url)}";${SERVICE}`,
  );
  const run = host.background(`run slave/web --nats ${url} --service greeter::start --allow-eval --workers 2`);
  expect([await run.line(), await run.line()]).toEqual(["slave/web-1", "slave/web-2"]);
  const aemp = (words, env = {}) => host.aemp(words, { env: { AEMP_NATS: url, ...env } });
  const json = async (words) => JSON.parse((await aemp(`${words} --json`)).stdout);

  await expect.poll(() => json("db settings"), { timeout: 30_000 }).toEqual({ "slave/web-1": 7, "slave/web-2": 7 });
  expect((await json("nodes")).map(({ noderef }) => noderef)).toEqual(["slave/web-1", "slave/web-2"]);
  expect((await json("groups")).greeters).toHaveLength(2);
  expect(await json("ping slave/web-1")).toMatchObject({ noderef: "slave/web-1", encryption: "psk" });
  expect((await aemp("cal slave/web-2#greeter greet world")).stdout).toContain("Hello, world");
  expect((await aemp("ports slave/web-1")).stdout).toContain("greeter");
  expect((await aemp("eval slave/web-1 6*7")).stdout).toContain("42");
  const top = host.background(`top --nats ${url}`);
  await top.out.find(([line]) => line.includes("slave/web-2"));

  expect(await aemp("restart slave/web-1")).toEqual({ ...ok(), stderr: "Restarted slave/web-1.\n" });
  expect(await host.aemp(`run slave/web-2 --nats ${url}`)).toEqual(failure(/another live node on NATS is named/));
  const stranger = { AEMP_SECRET: "another" };
  expect(await aemp("nodes --timeout 2", stranger)).toEqual(failure(/wrong secret(?!.*--seed)/));
  expect(await aemp("ping slave/web-1 --timeout 2", stranger)).toEqual(failure(/the secret step failed/));

  run.child.kill("SIGTERM");
  expect(await run.closed).toEqual([0, null]);
  expect(await json("groups")).toEqual({});
}, 120_000);

test("with no noderef each run gets a name of its own, and a server that is not there is named", async () => {
  const host = clusterHost({ nats: (await ownServers(1)).urls });
  const names = await Promise.all([host.background("run").line(), host.background("run").line()]);
  expect(new Set(names.filter((name) => /^slave\/\w+$/.test(name))).size).toBe(2);
  const nowhere = `127.0.0.1:${await freePort()}`;
  for (const command of ["run", "nodes"]) {
    expect(await host.aemp(`${command} --nats nats://${nowhere}`)).toEqual(
      failure(new RegExp(`cannot connect to NATS at ${nowhere}: connection refused`)),
    );
  }
});
