import { Gate, type LocalPort } from "../../kernel/port.js";
import type { Core } from "../core.js";
import { countPorts, wellKnownIds } from "./counters.js";
import { Preview } from "./preview.js";
import type { PortInfo, PortPage } from "./types.js";

export const MOST_PORTS_A_PAGE = 10_000;
/** How many ports are looked at before messages, timers and sockets get a turn. */
const SLICE_PORTS = 8192;
const LIST_CHARACTERS = 512;

export interface PortQuery {
  /** Part of an ID, a well-known name or a tag. */
  search: string;
  offset: number;
  limit: number;
}

/** One page of the ports, oldest first. */
export async function listPorts(core: Core, { search, offset, limit }: PortQuery): Promise<PortPage> {
  const { kernel, clock } = core;
  const ports: PortInfo[] = [];
  let total = 0;
  // The iterator also yields what is added meanwhile, which on a busy node would never end.
  let left = kernel.ports.size;
  for (const [id, port] of kernel.ports) {
    if (left-- === 0) break;
    if (id === port.id && id !== core.noderef && (search === "" || matches(port, search))) {
      if (total++ >= offset && ports.length < limit) ports.push(describePort(core, port));
      if (search === "" && ports.length === limit) return { total: countPorts(core), ports };
    }
    if (left % SLICE_PORTS === SLICE_PORTS - 1) await new Promise<void>((resolve) => clock.nextTurn(resolve));
  }
  return { total, ports };
}

export function describePort({ kernel, prefix }: Core, port: LocalPort): PortInfo {
  const names = (wellKnownIds(kernel).get(port) ?? []).map((id) => id.slice(prefix.length));
  const { state } = port;
  return {
    id: port.id,
    names: new Preview(LIST_CHARACTERS).list(names) as string[],
    state: state instanceof Gate ? (state.initCalled ? "starting" : "loading") : "running",
    tags: new Preview(LIST_CHARACTERS).list(port.tags) as string[],
    hasDefaultHandler: port.handler !== undefined,
    monitors: countWatchers(port),
  };
}

function matches(port: LocalPort, search: string): boolean {
  if (port.id.includes(search)) return true;
  if (port.tags.some((tag) => tag.includes(search))) return true;
  const ids = wellKnownIds(port.kernel).get(port);
  return ids?.some((id) => id.includes(search)) ?? false;
}

function countWatchers({ watchers: oldest }: LocalPort): number {
  let count = 0;
  // biome-ignore lint/complexity/useLiteralKeys: the brackets let this one reader follow a private list
  for (let watcher = oldest; watcher !== undefined && (count === 0 || watcher !== oldest); watcher = watcher["next"]) {
    count++;
  }
  return count;
}
