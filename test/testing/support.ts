import { simulate } from "aemp/testing";

/** Two linked public nodes. */
export async function pair(seed = 1, optionsOfA = {}, optionsOfB = optionsOfA) {
  const sim = simulate({ seed });
  const a = await sim.node({ noderef: "10.0.0.1:4040", ...optionsOfA });
  const b = await sim.node({ noderef: "10.0.0.2:4040", seeds: [a.NODE()], ...optionsOfB });
  await sim.run(1);
  return { sim, a, b };
}

/** A port that keeps the first element of each message. */
export function collector(node) {
  const got = [];
  return { got, port: node.port((first) => got.push(first)) };
}

/** The reasons that a monitor has fired with. */
export function reasons(node, port) {
  const fired = [];
  node.mon(port, (...reason) => fired.push(reason));
  return fired;
}

export const upTo = (count) => Array.from({ length: count }, (_, index) => index);
