import { execFile } from "node:child_process";
import { promisify } from "node:util";
import { type Contender, fromRoot, median, type Suite, type Work } from "../harness/index.js";

const AEMP = fromRoot("dist/aemp-cli/aemp.js");
const RUNS_A_ROUND = 3;

/** Runs Node afresh each time. The figure is the process's whole life, unless `timesItself` and it prints one. */
function node(name: string, args: (run: number) => string[], timesItself = false): Contender {
  return {
    name,
    start: async (scope) => {
      // Given this variable, Node parses a bundle of certificates before it runs any script.
      const { NODE_EXTRA_CA_CERTS: _, ...env } = scope.env;
      let run = 0;
      return async () => {
        const figures: number[] = [];
        while (figures.length < RUNS_A_ROUND) {
          const start = performance.now();
          const { stdout } = await promisify(execFile)(process.execPath, args(run++), { env, cwd: fromRoot("") });
          figures.push(timesItself ? Number.parseFloat(stdout) : performance.now() - start);
        }
        return median(figures);
      };
    },
  };
}

const bare = node("node -e 0", () => ["-e", "0"]);

function work(name: string, title: string, ours: Contender, floor: number): Work {
  return { name, title, unit: "ms", higherIsBetter: false, contenders: [ours, bare], targets: [{ floor }] };
}

const TIMED_IMPORT = 'const t = performance.now(); await import("aemp"); console.log(performance.now() - t);';

const suite: Suite = {
  title: "Start-up time",
  works: [
    work(
      "showconfig",
      "aemp showconfig, start to exit",
      node("aemp", () => [AEMP, "showconfig"]),
      150,
    ),
    // A new seed each time, or there would be nothing to write.
    work(
      "addseed",
      "aemp addseed, start to exit",
      node("aemp", (run) => [AEMP, "addseed", `host${run}`]),
      150,
    ),
    work(
      "import",
      'import "aemp", beyond the start of Node',
      node("aemp", () => ["--input-type=module", "-e", TIMED_IMPORT], true),
      60,
    ),
  ],
};

export default suite;
