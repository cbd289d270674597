import type { Kernel } from "../../kernel/kernel.js";
import type { LocalPort } from "../../kernel/port.js";
import type { Reason } from "../../kernel/reason.js";
import type { Link } from "../../transport/link.js";
import type { Core } from "../core.js";
import type { Peers } from "../peers/peers.js";
import type { Session } from "../peers/session.js";
import { DeathLog } from "./death-log.js";
import type { LinkStats, Stats } from "./types.js";

const TRAFFIC = ["packetsSent", "packetsReceived", "bytesSent", "bytesReceived"] as const;

/** What every node keeps of its own past, and the events that it publishes. None of it runs for a message. */
export class Counters {
  readonly deathLog: DeathLog;
  private readonly core: Core;
  private readonly peers: Peers;
  private readonly startedAt: number;
  /** A session lets go of its link on failing, before the link's counts have been added to the totals. */
  private readonly links = new Map<Session, Link>();
  private readonly ofLostLinks = { packetsSent: 0, packetsReceived: 0, bytesSent: 0, bytesReceived: 0 };
  private deaths = 0;
  private linksLost = 0;

  constructor(core: Core, peers: Peers) {
    this.core = core;
    this.peers = peers;
    this.deathLog = new DeathLog(core.clock);
    this.startedAt = core.clock.now();
    const { channel } = process.getBuiltinModule("node:diagnostics_channel");
    const [linkUp, linkDown, portDeath] = [channel("aemp:link:up"), channel("aemp:link:down"), channel("aemp:death")];
    const node = core.noderef;
    core.kernel.tap({
      death: (port, reason) => {
        this.deaths++;
        if (isAbnormal(reason)) this.deathLog.add(port.id, reason);
        if (portDeath.hasSubscribers) portDeath.publish({ node, port: port.id, reason });
      },
    });
    peers.watch({
      up: (session) => {
        if (session.link !== undefined) this.links.set(session, session.link);
        linkUp.publish({ node, peer: session.noderef });
      },
      down: (session, reason) => {
        if (session.failure !== undefined) this.linksLost++;
        this.retire(session);
        linkDown.publish({ node, peer: session.noderef, reason });
      },
    });
  }

  stats(): Stats {
    const { noderef, kernel, clock } = this.core;
    const links = Array.from(this.links, ([session, link]) => describeLink(session, link));
    const traffic = { ...this.ofLostLinks };
    for (const link of links) for (const key of TRAFFIC) traffic[key] += link[key];
    let backlogBytes = 0;
    for (const session of this.peers.sessions.values()) backlogBytes += session.backlogBytes;
    return {
      noderef,
      uptimeSeconds: clock.now() - this.startedAt,
      ports: countPorts(this.core),
      messagesDelivered: kernel.delivered,
      queueLength: kernel.queue.length,
      deaths: this.deaths,
      abnormalDeaths: this.deathLog.count,
      ...traffic,
      backlogBytes,
      linksLost: this.linksLost,
      links,
    };
  }

  private retire(session: Session): void {
    const link = this.links.get(session);
    if (link === undefined) return;
    this.links.delete(session);
    const last = describeLink(session, link);
    for (const key of TRAFFIC) this.ofLostLinks[key] += last[key];
  }
}

/** A supervisor stops children with `["shutdown"]`. Counted, they would bury the crash that was the cause. */
function isAbnormal(reason: Reason): boolean {
  return reason.length > 1 || (reason.length === 1 && reason[0] !== "shutdown");
}

/** The IDs that `reg` has given to each port. */
export function wellKnownIds(kernel: Kernel): ReadonlyMap<LocalPort, readonly string[]> {
  // biome-ignore lint/complexity/useLiteralKeys: the brackets let this one reader see a private table
  return kernel["wellKnownIds"];
}

export function countPorts({ kernel, noderef }: Core): number {
  let count = kernel.ports.size - Number(kernel.ports.has(noderef));
  for (const ids of wellKnownIds(kernel).values()) count -= ids.length;
  return count;
}

function describeLink({ noderef, terms, inbound, backlogBytes }: Session, link: Link): LinkStats {
  const { packetsSent, bytesSent, bytesReceived } = link;
  const { encryption = "none", sendFraming: framing = "json" } = terms ?? {};
  const { packetsReceived } = inbound;
  const hasExtensions = terms?.extensions !== undefined;
  return {
    noderef,
    encryption,
    framing,
    hasExtensions,
    packetsSent,
    packetsReceived,
    bytesSent,
    bytesReceived,
    backlogBytes,
  };
}
