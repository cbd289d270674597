import { spawn } from "node:child_process";
import { once } from "node:events";
import { readFileSync } from "node:fs";
import { dirname } from "node:path";
import { text } from "node:stream/consumers";
import { fileURLToPath } from "node:url";
import { scratchConfig } from "../node/config/scratch.js";

export const AEMP = fileURLToPath(new URL("../../dist/aemp-cli/aemp.js", import.meta.url));

/** The built command on a host of its own: a temporary folder that is its home and holds its configuration. */
export function host(config?) {
  const path = scratchConfig(config);
  const folder = dirname(path);
  const start = (args, env = {}, options = {}) =>
    spawn(process.execPath, [AEMP, ...(typeof args === "string" ? args.split(" ").filter(Boolean) : args)], {
      cwd: folder,
      env: { PATH: process.env.PATH, HOME: folder, AEMP_CONFIG: path, ...env },
      ...options,
    });
  async function aemp(args, { stdin = "", env = {} } = {}) {
    const child = start(args, env);
    child.stdin.on("error", () => {}).end(stdin);
    const [stdout, stderr, [code]] = await Promise.all([text(child.stdout), text(child.stderr), once(child, "close")]);
    return { code, stdout, stderr };
  }
  return { aemp, start, path, folder, saved: () => JSON.parse(readFileSync(path, "utf8")) };
}
