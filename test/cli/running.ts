// The command beside live nodes.
import { once } from "node:events";
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { createInterface } from "node:readline";
import { expect, onTestFinished } from "vitest";
import { inbox, SECRET } from "../support/nodes.js";
import { host } from "./aemp.js";

const API = new URL("../../dist/src/api/index.js", import.meta.url);

export const ok = (stdout = "") => ({ code: 0, stdout, stderr: "" });
export const failure = (pattern, code = 1) => ({ code, stdout: "", stderr: expect.stringMatching(pattern) });

/** A host that has the secret of the test's own nodes. */
export function clusterHost(config = {}) {
  const base = host({ version: 1, secret: SECRET, ...config });
  return {
    ...base,
    /** Writes a module that has aemp's functions in scope. */
    write: (name, code) =>
      writeFileSync(
        join(base.folder, `${name}.mjs`),
        `import { NODE, SELF, rcv, reg, shutdown, snd } from "${API}";\n${code}`,
      ),
    /** Starts a command that goes on running. `out` and `err` are inboxes of its lines. */
    background(args, env = {}, options = {}) {
      const child = base.start(args, env, options);
      const closed = once(child, "close");
      onTestFinished(async () => {
        child.kill("SIGKILL");
        child.stdout.resume();
        await closed;
      });
      const [out, err] = [inbox(), inbox()];
      createInterface({ input: child.stdout }).on("line", out.add);
      createInterface({ input: child.stderr }).on("line", err.add);
      return {
        child,
        closed,
        out,
        err,
        line: async () => (await out.next())[0],
        complaint: async (pattern) => (await err.find(([line]) => pattern.test(line)))[0],
      };
    },
  };
}
