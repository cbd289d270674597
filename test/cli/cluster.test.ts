import { expect, test } from "vitest";
import { familyOfSize, joined, member, slaveOf } from "../global/support.js";
import { rawServer } from "../support/base-peer.js";
import { death, echoPort, freePort, inbox, startNode } from "../support/nodes.js";
import { eventually } from "../support/waiting.js";
import { clusterHost, failure, ok } from "./running.js";

const cells = ({ stdout }) =>
  stdout
    .trimEnd()
    .split("\n")
    .map((line) => line.split(/ {2,}/));

test("nodes, groups and db show the whole cluster through one seed", async () => {
  const hub = await member();
  const [other, slave] = await Promise.all([joined(hub), slaveOf(hub, { noderef: "slave/w" })]);
  const worker = slave.port();
  slave.grpReg("work\x1bers", worker);
  other.dbSet("settings", "size", { rows: 3 });
  slave.dbSet("settings", "mode", "fast");
  await familyOfSize(hub, "settings", 2);
  const { aemp } = clusterHost({ noderef: hub.NODE() });
  const [nodes, groups, families, entries] = await Promise.all(
    ["nodes --json", "groups", "db --json", "db settings"].map((args) => aemp(`${args} --timeout 30`)),
  );
  expect(JSON.parse(nodes.stdout)).toEqual(
    expect.arrayContaining([
      { noderef: hub.NODE(), kind: "public", state: "linked" },
      { noderef: other.NODE(), kind: "public", state: "linked" },
      { noderef: "slave/w", kind: "slave", state: "indirect" },
    ]),
  );
  expect(cells(groups)).toEqual([
    ["GROUP", "MEMBER"],
    ["work\\u001bers", worker],
  ]);
  expect(families).toEqual(ok('{"settings":2}\n'));
  expect(cells(entries)).toEqual([
    ["KEY", "VALUE"],
    ["mode", '"fast"'],
    ["size", '{"rows":3}'],
  ]);
});

test("an empty registry, a seed that refuses and a wrong secret each say so", async () => {
  const [hub, foreign] = await Promise.all([member(), member({ secret: "other" })]);
  const { aemp } = clusterHost();
  const nobody = `127.0.0.1:${await freePort()}`;
  expect(
    await Promise.all([
      aemp(`groups --seed ${hub.NODE()}`),
      aemp(`nodes --seed ${nobody} --timeout 600`),
      aemp(`ping slave/w --seed ${foreign.NODE()} --timeout 600`),
      aemp(`nodes --seed ${foreign.NODE()} --timeout 600`),
    ]),
  ).toEqual([
    { ...ok(), stderr: "No port has joined a group.\n" },
    failure(/cannot join the cluster: .*connection refused.*--seed/),
    failure(/the secret step failed/),
    failure(/wrong secret.*"aemp invite" and "aemp join"\n$/),
  ]);
});

test("a node that is out of reach does not hide the rest", async () => {
  const hub = await member();
  const { noderef } = await rawServer();
  await joined(hub, { noderef, bind: "127.0.0.1:0" });
  const { code, stdout, stderr } = await clusterHost().aemp(`nodes --seed ${hub.NODE()} --timeout 2`);
  expect([code, stderr]).toEqual([0, expect.stringMatching(`^warning: this may be incomplete: .*${noderef}`)]);
  expect(cells({ stdout })).toContainEqual([noderef, "public", "lost"]);
  expect(cells({ stdout })).toContainEqual([hub.NODE(), "public", "linked"]);
});

test("the debugging commands reach a slave through its relay", async () => {
  const hub = await member();
  const { aemp, background, write, folder } = clusterHost({ seeds: [hub.NODE()] });
  write("idle", "export const start = () => rcv(SELF(), () => {});");
  const slave = await slaveOf(hub, { noderef: "slave/w", allowEval: true, modulePaths: [folder] });
  const got = inbox();
  const [sink, victim] = [slave.port(got.add), slave.port()];
  const died = death(slave, victim);
  slave.reg(echoPort(slave), "echo");
  const trace = background("trace slave/w echo --json");
  const [sent, called, killed, spawned, pinged, ports, evaluated, shell] = await Promise.all([
    aemp(`snd ${sink} hello`),
    aemp(`cal slave/w@${hub.NODE()}#echo back`),
    aemp(`kil ${victim} stuck`),
    aemp("spawn slave/w idle::start"),
    aemp("ping slave/w --json"),
    aemp("ports slave/w --search echo --json"),
    aemp("eval slave/w NODE()"),
    aemp("shell slave/w", { stdin: "1 + 1\n" }),
  ]);
  expect([sent, called, killed, evaluated, shell]).toEqual([ok(), ok('["back"]\n'), ok(), ok("slave/w\n"), ok("2\n")]);
  expect([got.all, await died]).toEqual([[["hello"]], ["stuck"]]);
  expect(JSON.parse(pinged.stdout)).toMatchObject({ noderef: "slave/w", encryption: "psk" });
  expect(JSON.parse(ports.stdout)).toMatchObject([{ names: ["echo"] }]);
  expect(await aemp(`snd ${spawned.stdout.trim()} still there`)).toEqual(ok());
  await eventually(async () => {
    await slave.cal("slave/w#echo", "seen");
    expect(trace.out.all.join()).toContain('"seen"');
  });
});

test("restart reaches a slave that run started", async () => {
  const hub = await member();
  const { aemp, background } = clusterHost({ seeds: [hub.NODE()] });
  await background("run slave/r").line();
  const pid = async () => (await hub.cal("slave/r", "inspect", "stats", {}))[1].pid;
  const before = await pid();
  expect(await aemp("restart slave/r")).toEqual({ ...ok(), stderr: "Restarted slave/r.\n" });
  expect(await pid()).not.toBe(before);
});

test("run --metrics is ready only once it is synced and its services have started", async () => {
  const seed = `127.0.0.1:${await freePort()}`;
  const { background, write } = clusterHost();
  write(
    "slow",
    `export const start = () => {};
await new Promise((resolve) => {
  process.once("SIGUSR2", resolve);
  console.error(String(process.pid));
});`,
  );
  const run = background(`run 127.0.0.1:0 --seed ${seed} --metrics 0 --service slow::start`);
  const [url] = /http:\S+/.exec(await run.complaint(/metrics/));
  const get = async (path) => {
    const response = await fetch(new URL(path, url));
    return [response.status, await response.text()];
  };
  const pid = Number(await run.complaint(/^\d+$/));
  expect(await get("/healthz")).toEqual([200, "ok\n"]);
  expect(await get("/readyz")).toEqual([503, expect.stringContaining(`not synced: the seed ${seed}`)]);
  await startNode({ noderef: seed });
  await eventually(async () => expect(await get("/readyz")).toEqual([503, expect.stringContaining("synced, but")]));
  process.kill(pid, "SIGUSR2");
  await eventually(async () => expect(await get("/readyz")).toEqual([200, "ok\n"]));
  expect((await get("/metrics"))[1]).toContain(`aemp_node_info{noderef="${await run.line()}"} 1\n`);
});
