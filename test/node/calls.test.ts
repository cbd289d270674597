import { spawnSync } from "node:child_process";
import { simulate } from "aemp/testing";
import { describe, expect, test } from "vitest";
import { context } from "#src/api/process-state.js";

test("each call times out callTimeout after it was made, whatever became of those around it", async () => {
  const sim = simulate({ seed: 1 });
  const node = await sim.node({ noderef: "10.0.0.1:4040", callTimeout: 10 });
  const mute = node.port(() => {});
  const slow = node.port((reply) => node.after(4, reply));
  const outcomes = [];
  const call = (name, port) =>
    node.cal(port).then(
      () => outcomes.push(`${name} answered`),
      (error) => outcomes.push(`${name} ${error.reason}`),
    );
  const after = async (seconds) => {
    await sim.run(seconds);
    return outcomes.splice(0);
  };
  call("a", slow);
  expect(await after(3)).toEqual([]);
  call("b", mute);
  call("c", slow);
  call("d", mute);
  expect(await after(2)).toEqual(["a answered"]);
  call("e", mute);
  expect(await after(7.9)).toEqual(["c answered"]);
  expect(await after(0.2)).toEqual(["b timeout", "d timeout"]);
  expect(await after(1.8)).toEqual([]);
  expect(await after(0.2)).toEqual(["e timeout"]);
});

test.each([
  ["an open call keeps the process alive", "await cal(slow); await cal(port(() => {})).catch(report)", 0.5, "timeout"],
  ["an answered one does not", "await cal(slow); report({ reason: 'done' })", 999, "done"],
])("%s", (_, code, callTimeout, printed) => {
  const program = `
    import { after, cal, initialiseNode, port } from "aemp";
    await initialiseNode({ noderef: "anon/", callTimeout: ${callTimeout} });
    const slow = port((reply) => after(0, reply));
    const report = ({ reason }) => console.log(String(reason));
    ${code}`;
  const child = spawnSync(process.execPath, ["--input-type=module", "-e", program], { timeout: 50_000 });
  expect([child.status, `${child.stdout}${child.stderr}`]).toEqual([0, `${printed}\n`]);
});

describe.each(["local", "remote"])("calls made together to one %s port", (where) => {
  async function start() {
    const sim = simulate({ seed: 1 });
    const caller = await sim.node({ noderef: "10.0.0.1:4040", callTimeout: 10 });
    const home = where === "local" ? caller : await sim.node({ noderef: "10.0.0.2:4040" });
    const outcomes = async (calls, seconds = 1) => {
      const found = calls.map(() => "open");
      for (const [at, call] of calls.entries()) {
        call.then(
          (answer) => found.splice(at, 1, answer),
          (error) => found.splice(at, 1, error.reason?.[0] ?? error.message),
        );
      }
      await sim.run(seconds);
      return found;
    };
    return { caller, home, outcomes };
  }

  test("end each in its own way", async () => {
    const { caller, home, outcomes } = await start();
    const callee = home.rcv(home.port(), {
      answer: (value, reply) => home.snd(reply, value),
      spurn: (reply) => home.kil(reply, "spurned"),
      ignore() {},
      die: () => home.kil(callee, "gone"),
    });
    const calls = [
      caller.cal(callee, "ignore"),
      caller.cal(callee, "answer", 1),
      caller.cal(callee, "spurn"),
      caller.calFirst(callee, "answer", 2),
      caller.cal(callee, "answer", 3),
      caller.calWith({ timeout: 0.5 }, callee, "ignore"),
      caller.cal(callee, "ignore"),
    ];
    expect(await outcomes(calls)).toEqual(["open", [1], "spurned", 2, [3], "timeout", "open"]);
    expect(await outcomes([calls[0], calls[6], caller.cal(callee, "die")])).toEqual(["gone", "gone", "gone"]);
  });

  test("carry messages of any length", async () => {
    const { caller, home, outcomes } = await start();
    const echo = home.port((...message) => home.snd(message.pop(), ...message));
    const messages = Array.from({ length: 8 }, (_, length) => Array.from({ length }, (_, at) => at));
    expect(await outcomes(messages.map((message) => caller.cal(echo, ...message)))).toEqual(messages);
  });

  test("leave no port and no watcher behind", async () => {
    const { caller, home, outcomes } = await start();
    let inner;
    const mute = home.port(() => {
      inner = context.getStore();
    });
    const ports = caller.stats().ports;
    const calls = [caller.cal(mute), caller.cal(mute), caller.calWith({}, mute)];
    expect(await outcomes(calls, 20)).toEqual(["timeout", "timeout", "timeout"]);
    expect([caller.stats().ports, inner.watchers]).toEqual([ports, undefined]);
  });
});

test("a call to a name's new holder does not fail with the calls to the old one", async () => {
  const sim = simulate({ seed: 1 });
  const node = await sim.node({ noderef: "10.0.0.1:4040" });
  let calls;
  const old = node.port(() => {
    const early = node.cal(name);
    node.kil(old, "replaced");
    node.reg(
      node.port((reply) => node.snd(reply, "new")),
      "service",
    );
    calls = Promise.allSettled([early, node.cal(name)]);
  });
  const name = node.reg(old, "service");
  node.snd(old);
  await sim.run(1);
  expect(await calls).toMatchObject([{ reason: { reason: ["replaced"] } }, { value: ["new"] }]);
});
