import { PASSIVE, Watcher } from "../../kernel/watcher.js";
import type { Core } from "../core.js";
import type { Session } from "./session.js";

const MOST_PROBE_SECONDS = 1;

/** Asks a linked peer for the time, to learn quickly whether it is still there. */
export function isAlive(core: Core, session: Session): Promise<boolean> {
  const { link } = session;
  if (link === undefined || core.phase !== "running") return Promise.resolve(false);
  return new Promise((resolve) => {
    const finish = (alive: boolean): void => {
      timer.cancel();
      loss.cancel();
      core.kernel.end(reply, []);
      resolve(alive);
    };
    const reply = core.newPort(() => finish(true));
    const loss = new Watcher(PASSIVE, () => finish(false));
    const receivedBefore = link.bytesReceived;
    // The answer may be behind a backlog. A process that is gone would have had its link reset by the question.
    const isStillSending = (): boolean => link.paused || link.bytesReceived > receivedBefore;
    const seconds = Math.min(MOST_PROBE_SECONDS, core.settings.connectTimeout / 3);
    // A turn later, so that a node which was itself stalled reads its sockets first.
    const timer = core.clock.after(seconds, () => core.clock.nextTurn(() => finish(isStillSending())));
    session.remotePorts.watch("", loss);
    session.writeOrFail("", ["time", reply.id]);
  });
}
