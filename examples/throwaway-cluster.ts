import { randomUUID } from "node:crypto";
import { tmpdir } from "node:os";
import { join } from "node:path";

/** Gives this process and its children a throwaway secret, and a configuration file that does not exist in place of yours. */
export function useThrowawayCluster(): void {
  for (const name of Object.keys(process.env)) {
    if (name.startsWith("AEMP_")) delete process.env[name];
  }
  process.env.AEMP_SECRET = randomUUID();
  process.env.AEMP_CONFIG = join(tmpdir(), `aemp-example-${randomUUID()}.json`);
}
