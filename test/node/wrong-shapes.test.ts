// An authenticated peer sends packets of the wrong shape. The network is simulated, so any string may be dialled.
import fc from "fast-check";
import { expect, test } from "vitest";
import { pair } from "../testing/support.ts";

const SESSION_TAGS = ["mon1", "mon0", "kil0", "kil1", "spawn", "start", "bye", "AnyEvent::MP::_spawn"];
const RECORD_KINDS = ["nodes", "node", "who", "offer", "gone", "want", "drop", "begin", "entries", "end", "changes"];
const NAMES = ["", "#", "p", "names", "__proto__", "slave/x", "10.0.0.1:4040", "10.0.0.2:4040#p", "x@10.0.0.1:4040"];

const plain = fc.oneof(
  fc.constantFrom(...NAMES),
  fc.integer({ min: -1, max: 4 }),
  fc.constantFrom(null, true, 0.5, 2 ** 53, {}, { toString: 1 }, { length: 2 ** 31 }),
);
const nested = fc.oneof(plain, fc.array(fc.oneof(plain, fc.array(plain, { maxLength: 4 })), { maxLength: 3 }));
const rich = fc.constantFrom(
  undefined,
  NaN,
  1n,
  new Date(0),
  new Map([[1, 2]]),
  new Error("e"),
  Buffer.from("aemp;\n"),
);
const fields = (value) => fc.array(value, { maxLength: 4 });
const records = fc
  .tuple(fc.constantFrom(...RECORD_KINDS), fields(nested))
  .map(([kind, rest]) => ["db", JSON.stringify([kind, ...rest])]);

test("no packet for any of the node port's tags, and no registry record, stops a node", async () => {
  const logged = [];
  const { sim, a, b } = await pair(1, { logger: { error: (line) => logged.push(line) } }, {});
  const bystander = await sim.node({ seeds: [a.NODE()] });
  await sim.run(1);
  const losses = [];
  bystander.mon(a.NODE(), (...reason) => losses.push(reason));
  const tags = [...SESSION_TAGS, ...sim.incarnationOf(a).runtime.nodePort.handlers.keys()];
  expect(tags).toEqual(expect.arrayContaining(["db", "tun-open", "inspect"]));
  const packets = fc
    .tuple(fc.constantFrom(...tags), fields(fc.oneof(nested, rich)))
    .map(([tag, rest]) => [tag, ...rest]);
  const bursts = fc.array(fc.oneof(packets, packets, records), { minLength: 1, maxLength: 6 });
  for (const burst of fc.sample(bursts, { seed: 5, numRuns: 600 })) {
    for (const packet of burst) b.snd(a.NODE(), ...packet);
    await sim.run(0.05);
  }
  await sim.run(20);
  a.dbSet("family", "key", "value");
  expect(await sim.settle(bystander.cal(a.NODE(), "time"))).toEqual([expect.any(Number)]);
  expect(bystander.dbValues("family")).toEqual(["value"]);
  expect({ losses, logged }).toEqual({ losses: [], logged: [] });
});
