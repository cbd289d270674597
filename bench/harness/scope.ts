import { randomBytes } from "node:crypto";
import { mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { type AddressInfo, createServer } from "node:net";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { fileURLToPath } from "node:url";

/** The absolute path of a file in the checkout, for what the build does not copy to dist. */
export function fromRoot(path: string): string {
  return fileURLToPath(new URL(`../../../${path}`, import.meta.url));
}

const exitCleanUps = new Set<() => unknown>();
process.on("exit", () => {
  for (const cleanUp of [...exitCleanUps].reverse()) cleanUp();
});

/** Runs `cleanUp` when this process exits, unless the function it returns has been called. */
export function atExit(cleanUp: () => unknown): () => void {
  exitCleanUps.add(cleanUp);
  return () => exitCleanUps.delete(cleanUp);
}

/** Makes a folder that goes when this process does. */
export function temporaryFolder(): string {
  const folder = mkdtempSync(join(tmpdir(), "aemp-bench-"));
  atExit(() => rmSync(folder, { recursive: true, force: true }));
  return folder;
}

/** A loopback port that was free a moment ago. */
export async function freePort(): Promise<number> {
  const server = createServer();
  await new Promise<void>((resolve, reject) => server.once("error", reject).listen(0, "127.0.0.1", resolve));
  const { port } = server.address() as AddressInfo;
  await new Promise((resolve) => server.close(resolve));
  return port;
}

export interface ScopeSettings {
  /** `--quick`: shrink whatever does not follow the round's seconds. */
  quick: boolean;
  /** With `--profile`, how the paths of this contender's profiles begin. */
  profilePrefix?: string;
}

/** What one contender holds during one work. */
export class Scope {
  readonly quick: boolean;
  readonly profilePrefix: string | undefined;
  /** Empty but for the configuration file, and removed afterwards. */
  readonly folder: string = temporaryFolder();
  /** For child processes: a temporary `AEMP_CONFIG` that holds only a secret, and no other `AEMP_` variable. */
  readonly env: NodeJS.ProcessEnv;
  /** Versions of the peers in use, by name, for the report. */
  readonly versions: Record<string, string> = {};
  readonly #cleanUps: (() => unknown)[] = [];
  #closed = false;

  constructor({ quick, profilePrefix }: ScopeSettings) {
    this.quick = quick;
    this.profilePrefix = profilePrefix;
    const config = join(this.folder, "config.json");
    writeFileSync(config, JSON.stringify({ version: 1, secret: randomBytes(32).toString("hex") }), { mode: 0o600 });
    const inherited = Object.entries(process.env).filter(([name]) => !name.startsWith("AEMP_"));
    this.env = { ...Object.fromEntries(inherited), AEMP_CONFIG: config };
  }

  /** Runs `cleanUp` when the work is over, latest first. */
  defer(cleanUp: () => unknown): void {
    // A start that was given up on may still finish.
    if (this.#closed) cleanUp();
    else this.#cleanUps.push(cleanUp);
  }

  async close(): Promise<void> {
    this.#closed = true;
    for (const cleanUp of this.#cleanUps.splice(0).reverse()) await cleanUp();
    rmSync(this.folder, { recursive: true, force: true });
  }
}
