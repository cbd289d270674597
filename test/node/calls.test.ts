import { spawnSync } from "node:child_process";
import { simulate } from "aemp/testing";
import { expect, test } from "vitest";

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
