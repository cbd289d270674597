import type { Duplex } from "node:stream";
import type { Session } from "../../node/peers/session.js";

/**
 * A shutdown ends all links at once. This puts off the end of one that carries a tunnel of this node until the tunnel
 * has closed, since the link inside the tunnel has its own last messages to write out.
 */
export function holdOpen({ link }: Session, tunnel: Duplex): void {
  if (link === undefined) return;
  const end = link.end as HeldEnd;
  const held = end.tunnels === undefined ? holding(end.bind(link)) : end;
  link.end = held;
  held.tunnels?.add(tunnel);
  tunnel.once("close", () => {
    held.tunnels?.delete(tunnel);
    if (held.wasCalled) held();
  });
}

interface HeldEnd {
  (): void;
  tunnels?: Set<Duplex>;
  wasCalled?: boolean;
}

function holding(end: () => void): HeldEnd {
  const held: HeldEnd = () => {
    held.wasCalled = true;
    if (held.tunnels?.size === 0) end();
  };
  held.tunnels = new Set();
  return held;
}
