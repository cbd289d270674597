// Closes links that carry nothing. Both sides first hold back what they send, so nothing is in flight at the close.
import type { Session } from "../../node/peers/session.js";
import type { Runtime } from "../../node/runtime.js";

const IDLE_SECONDS = 30;
// docs/nats-protocol.md specifies these packets.
const PROPOSE = "idle?";
const AGREE = "idle";
const DECLINE = "busy";

export function closeIdleLinks(runtime: Runtime): void {
  const { core, peers, nodePort } = runtime;
  const seconds = core.settings.natsOptions.idleTimeout ?? IDLE_SECONDS;
  const packetsAtLastLook = new WeakMap<Session, number>();

  function look(): void {
    for (const session of peers.up.values()) {
      // Only one side proposes, so that two proposals never cross.
      if (session.link === undefined || session.noderef < core.noderef) continue;
      const packets = session.link.packetsSent + session.inbound.packetsReceived;
      if (packetsAtLastLook.get(session) === packets && canClose(session)) sayAndPark(session, PROPOSE);
      packetsAtLastLook.set(session, packets);
    }
    timer = core.clock.after(seconds, look);
  }

  function canClose({ noderef, link, remotePorts, inbound }: Session): boolean {
    if (runtime.networking?.connections.election.isUnderWay(noderef)) return false;
    const isUnwatched = remotePorts.size === 0 && inbound.watchers.size === 0;
    return core.phase === "running" && isUnwatched && link?.backlogBytes === 0 && !link.paused;
  }

  nodePort.on(PROPOSE, (_, from) => {
    if (from?.link === undefined) return;
    if (canClose(from)) from.mayClose = sayAndPark(from, AGREE);
    else from.writeOrFail("", [DECLINE]);
  });
  nodePort.on(AGREE, (_, from) => from?.parked && peers.retire(from));
  nodePort.on(DECLINE, (_, from) => from?.parked && from.unpark());

  let timer = core.clock.after(seconds, look);
  runtime.onStopped(() => timer.cancel());
}

function sayAndPark(session: Session, word: string): boolean {
  session.writeOrFail("", [word]);
  session.park();
  return session.parked !== undefined;
}
