// A simulated cluster, a census of the ports that tests start in it, and random faults.
import { monGuard, SELF } from "aemp";
import { simulate } from "aemp/testing";

/** `SEEDS=500` tries more. */
export const seeds = (usual) => Array.from({ length: Number(process.env.SEEDS ?? usual) }, (_, index) => index + 1);

const NODEREFS = ["10.0.0.1:4040", "10.0.0.2:4040", "10.0.0.3:4040"];
const CALM_SECONDS = 60;

export async function cluster(seed) {
  const sim = simulate({ seed, traceLines: 0 });
  const nodes = [];
  for (const noderef of NODEREFS) {
    nodes.push(await sim.node({ noderef, seeds: NODEREFS, monitorTimeout: 3, connectTimeout: 2 }));
  }
  await sim.run(1);
  const pick = (list) => list[Math.floor(sim.random() * list.length)];
  const live = new Map();
  const crash = (node, silent = false) => {
    sim.crash(node, { silent });
    for (const id of live.keys()) if (node.nodeOf(id) === node.NODE()) live.delete(id);
  };
  const faults = [
    (one, other) => sim.cut(one, other),
    (one, other) => sim.drop(one, other),
    (one) =>
      sim.partition(
        one,
        nodes.filter((node) => node !== one),
      ),
    () => sim.heal(),
    () => sim.heal(),
    (one) => sim.freeze(one, 6 * sim.random()),
    () => sim.latency(0.001, 0.2 * sim.random() + 0.001),
  ];
  return {
    sim,
    nodes,
    pick,
    crash,
    /** The counted ports that are alive, each with its label. */
    live,
    count(label, id = SELF()) {
      live.set(id, label);
      monGuard(id, () => live.delete(id));
    },
    /** Strikes at random, then heals all and lets the cluster calm down. Only the `mortal` nodes crash. */
    async storm({ mortal, meanwhile = () => {}, restarted = () => {} }) {
      for (let step = 0; step < 25; step++) {
        meanwhile();
        const [one, roll] = [pick(nodes), sim.random()];
        if (roll < 0.2) {
          const place = pick(mortal);
          crash(nodes[place], sim.random() < 0.5);
          await sim.run(4 * sim.random() ** 2);
          nodes[place] = await sim.restart(nodes[place]);
          restarted(nodes[place]);
        } else if (roll < 0.4 && live.size > 0) {
          one.kil(pick([...live.keys()]), "struck");
        } else {
          pick(faults)(one, pick(nodes.filter((node) => node !== one)));
        }
        // Most faults fall while the last one is still being dealt with.
        await sim.run(5 * sim.random() ** 4);
      }
      sim.heal();
      sim.latency(0.001);
      await sim.run(CALM_SECONDS);
    },
  };
}
