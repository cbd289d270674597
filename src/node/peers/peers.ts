import type { Duplex } from "node:stream";
import type { Message } from "../../kernel/port.js";
import type { Reason } from "../../kernel/reason.js";
import type { Terms } from "../../transport/handshake.js";
import type { Core } from "../core.js";
import { Session, type SessionHost } from "./session.js";
import type { Wire } from "./wire.js";

/** The reason that watchers are given for a link that was closed by agreement, with nothing lost. */
export const IDLE = "idle";

/** Told of links as they come and go, in turn with the messages that they carry. */
export interface PeerWatcher {
  up?(session: Session): void;
  down?(session: Session, reason: Reason): void;
}

export interface PeersHost {
  /** Sets about finding a link for a new session, or fails it. */
  connect(session: Session): void;
  nodeMessage(message: Message, from: Session | undefined): void;
}

/** Which session each noderef leads to. */
export class Peers implements SessionHost {
  /** The linked nodes, as the watchers have been told of them. */
  readonly up = new Map<string, Session>();
  /** The sessions that have not failed, by their own noderefs. */
  readonly sessions = new Map<string, Session>();
  /**
   * Where sends go, by every spelling in use. A failed session stays here, discarding what is sent, until its monitors
   * fire: a message that took a new link before then could arrive after a hole that nobody has been told of.
   */
  readonly routes = new Map<string, Session>();
  /** Set by `Networking`. Without that, a session fails before it needs one. */
  wire!: Wire;
  private readonly spellings = new Map<Session, string[]>();
  private readonly watchers = new Set<PeerWatcher>();
  private readonly core: Core;
  private readonly host: PeersHost;

  constructor(core: Core, host: PeersHost) {
    this.core = core;
    this.host = host;
  }

  /** The session for sends to `noderef`. If there is none, one is made and starts to connect. */
  route(noderef: string): Session {
    let session = this.routes.get(noderef);
    if (session !== undefined) return session;
    const existing = this.sessions.get(noderef);
    session = existing ?? this.open(noderef);
    this.addRoute(noderef, session);
    if (existing === undefined) this.host.connect(session);
    return session;
  }

  /** The session whose link to the node of this very noderef is up. */
  linked(noderef: string): Session | undefined {
    const session = this.sessions.get(noderef);
    return session?.link === undefined ? undefined : session;
  }

  /** Returns the function that ends the watch. */
  watch(watcher: PeerWatcher): () => void {
    this.watchers.add(watcher);
    return () => this.watchers.delete(watcher);
  }

  /** Makes `stream` the link to its node, which must have none. */
  adopt(stream: Duplex, terms: Terms): Session {
    const session = this.sessions.get(terms.noderef) ?? this.open(terms.noderef);
    if (terms.noderef !== this.core.noderef) {
      this.core.kernel.defer(() => {
        this.up.set(session.noderef, session);
        this.core.peerLog("info", `linked to ${session.noderef}`);
        this.tellWatchers((watcher) => watcher.up?.(session));
      });
    }
    session.attach(stream, terms);
    return session;
  }

  /** Sends for `spelling`, which has no link yet, go to `session` from now on. */
  merge(spelling: Session, session: Session): void {
    if (session.failure !== undefined) {
      spelling.fail(String(session.failure[1]));
      return;
    }
    this.sessions.delete(spelling.noderef);
    for (const noderef of this.dropRoutes(spelling)) this.addRoute(noderef, session);
    session.absorb(spelling);
  }

  /** Ends a parked session whose two sides have agreed to close. What waits in it goes to a new one. */
  retire(session: Session): void {
    session.endParking()?.destroy();
    session.over = true;
    this.sessions.delete(session.noderef);
    const spellings = this.dropRoutes(session);
    this.core.kernel.defer(() => this.finish(session, [IDLE]));
    if (!session.isNeeded) return;
    const heir = this.open(session.noderef);
    for (const noderef of spellings) this.addRoute(noderef, heir);
    heir.absorb(session);
    this.host.connect(heir);
  }

  nodeMessage(message: Message, from: Session | undefined): void {
    this.host.nodeMessage(message, from);
  }

  sessionFailed(session: Session, cause: string, routine: boolean): void {
    this.sessions.delete(session.noderef);
    // Even if nothing was sent that way yet, nothing may be until the monitors have fired.
    if (!this.routes.has(session.noderef)) this.addRoute(session.noderef, session);
    this.core.peerLog(routine ? "info" : "warn", cause);
    // In turn, so that the messages which did arrive are handled first.
    this.core.kernel.queue.push({ run: (reason) => this.finish(session, reason) }, session.failure as Reason);
  }

  private finish(session: Session, reason: Reason): void {
    this.dropRoutes(session);
    const wasUp = this.up.get(session.noderef) === session && this.up.delete(session.noderef);
    session.fireMonitors(reason);
    if (wasUp) this.tellWatchers((watcher) => watcher.down?.(session, reason));
  }

  private tellWatchers(tell: (watcher: PeerWatcher) => void): void {
    for (const watcher of [...this.watchers]) {
      if (this.watchers.has(watcher))
        this.core.kernel.callSafely("a watcher of nodes", undefined, () => tell(watcher), []);
    }
  }

  private open(noderef: string): Session {
    const session = new Session(this.core, this, noderef);
    this.sessions.set(noderef, session);
    return session;
  }

  private addRoute(noderef: string, session: Session): void {
    this.routes.set(noderef, session);
    this.spellings.set(session, [...(this.spellings.get(session) ?? []), noderef]);
  }

  private dropRoutes(session: Session): string[] {
    const noderefs = this.spellings.get(session) ?? [];
    this.spellings.delete(session);
    for (const noderef of noderefs) this.routes.delete(noderef);
    return noderefs;
  }
}
