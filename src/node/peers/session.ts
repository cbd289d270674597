import type { Duplex } from "node:stream";
import { messageOf } from "../../kernel/logger.js";
import type { Message } from "../../kernel/port.js";
import type { Reason } from "../../kernel/reason.js";
import { backlogCause, highWaterBytes } from "../../transport/backlog.js";
import type { Extensions } from "../../transport/greeting.js";
import type { Terms } from "../../transport/handshake.js";
import type { Link, LinkOwner } from "../../transport/link.js";
import type { Core } from "../core.js";
import { Inbound } from "./inbound.js";
import type { Outbox } from "./outbox.js";
import { BASE_SPAWN, KILL, SPAWN } from "./packets.js";
import { RemotePorts } from "./remote-ports.js";
import type { Wire } from "./wire.js";

/** Reading stops while this much of what a peer sent is still in the run queue. */
const MOST_UNHANDLED_BYTES = 256 * 1024;

export interface SessionHost {
  readonly wire: Wire;
  /** A message to the node port that is not about monitors or spawns, in its turn. */
  nodeMessage(message: Message, from: Session | undefined): void;
  /** Called at once. The host must call `fireMonitors` in turn. */
  sessionFailed(session: Session, cause: string, routine: boolean): void;
  retire(session: Session): void;
}

/**
 * This node's dealings with one peer, over one link. It waits for the link, uses it, and ends with it: that no session
 * has a second link is what makes "in order, with no holes" hold.
 */
export class Session implements LinkOwner {
  /** As it was addressed. Once linked, that is the noderef in the peer's greeting. */
  readonly noderef: string;
  readonly host: SessionHost;
  readonly remotePorts: RemotePorts = new RemotePorts(this);
  readonly inbound: Inbound;
  /** Set while the link is up. */
  link: Link | undefined = undefined;
  /** The link, while its closing for idleness is being agreed. Packets then wait as they do before there is a link. */
  parked: Link | undefined = undefined;
  /** Called when the link is parked no longer, for whatever reason. */
  readonly afterParking: (() => void)[] = [];
  /** Set once this node has agreed to that closing, so that the end of the parked link is no failure. */
  mayClose = false;
  /** Set once this node has ended the link to shut down, so that the peer's hanging up is only its answer. */
  leaving = false;
  /** These two are set from when the link came up. */
  terms: Terms | undefined = undefined;
  extensions: Extensions | undefined = undefined;
  failure: Reason | undefined = undefined;
  /** Whether the monitors have fired, or the session was merged into another. */
  over = false;
  private readonly core: Core;
  private outbox: Outbox | undefined = undefined;
  private unhandledBytes = 0;
  private awaitingRoom: (() => void)[] = [];
  private awaitingOutcome: ((session: Session) => void)[] = [];

  constructor(core: Core, host: SessionHost, noderef: string) {
    this.core = core;
    this.host = host;
    this.noderef = noderef;
    this.inbound = new Inbound(core, this);
  }

  get waitingForLink(): boolean {
    return this.link === undefined && this.failure === undefined && !this.over;
  }

  /** Whether anything here waits for a link. */
  get isNeeded(): boolean {
    return this.outbox !== undefined || this.remotePorts.size > 0 || this.awaitingOutcome.length > 0;
  }

  get backlogBytes(): number {
    return this.link?.backlogBytes ?? this.outbox?.bytes ?? 0;
  }

  /** Throws if the message cannot be encoded. Returns whether there is room for more. */
  write(name: string, message: readonly unknown[]): boolean {
    if (this.link !== undefined) return this.link.write(name, message);
    if (!this.waitingForLink) return false;
    const { settings } = this.core;
    this.outbox ??= this.host.wire.newOutbox();
    this.outbox.write(name, message);
    if (this.outbox.bytes > settings.maxBacklogBytes) this.fail(backlogCause(settings.maxBacklogBytes));
    return this.hasRoom;
  }

  /** For a sender that has nobody to throw to: a packet is never left out while the link lives on. */
  writeOrFail(name: string, message: readonly unknown[]): void {
    try {
      this.write(name, message);
    } catch (error) {
      this.fail(messageOf(error));
    }
  }

  /** `packet` is a `spawn` packet of the extensions, which this may change. */
  spawn(name: string, packet: Message): void {
    if (this.link !== undefined && this.extensions === undefined) packet[0] = BASE_SPAWN;
    this.write("", packet);
    if (this.link === undefined || this.extensions === undefined) return;
    this.remotePorts.spawned(name);
    this.link.planFlush();
  }

  /** Calls back, in turn, once there is room or the monitors have fired. */
  whenRoom(callback: () => void): void {
    if (this.hasRoom || this.over) this.core.kernel.defer(callback);
    else this.awaitingRoom.push(callback);
  }

  /** Calls back once there is a link or a failure, with the session that has it: another one, after a merge. */
  whenSettled(callback: (session: Session) => void): void {
    if (this.waitingForLink) this.awaitingOutcome.push(callback);
    else callback(this);
  }

  attach(stream: Duplex, terms: Terms): void {
    this.terms = terms;
    this.extensions = terms.extensions;
    this.link = this.host.wire.newLink(stream, terms, this);
    this.takeOver(this);
  }

  park(): void {
    this.parked = this.link;
    this.link = undefined;
  }

  unpark(): void {
    this.link = this.endParking();
    this.takeOver(this);
  }

  endParking(): Link | undefined {
    const { parked } = this;
    this.parked = undefined;
    for (const callback of this.afterParking.splice(0)) callback();
    return parked;
  }

  /** Takes the messages and monitors of a session that turned out to be for another spelling of this peer. */
  absorb(spelling: Session): void {
    spelling.over = true;
    spelling.remotePorts.moveTo(this.remotePorts);
    this.takeOver(spelling);
  }

  /** `routine` marks a failure that is part of normal life, and so no cause for a warning. */
  fail(cause: string, routine = false): void {
    if (this.failure !== undefined || this.over) return;
    const what = this.terms === undefined ? "cannot reach" : "lost the link to";
    const text = `${what} ${this.noderef}: ${cause}`;
    const nothingWasSent = this.terms === undefined && this.outbox === undefined;
    this.failure = ["transport_error", text];
    (this.link ?? this.endParking())?.destroy();
    this.link = undefined;
    this.outbox = undefined;
    this.host.sessionFailed(this, text, routine || nothingWasSent);
    this.announceOutcome(this);
  }

  fireMonitors(reason: Reason): void {
    this.over = true;
    // Orphans die first, so that no monitor's message makes one of them run again.
    this.inbound.peerLost(reason);
    this.remotePorts.allLost(reason);
    this.roomMade();
  }

  beginRead(): void {
    this.core.kernel.queue.expectRun();
  }

  endRead(bytes: number): void {
    const { kernel } = this.core;
    kernel.queue.runNow();
    if (kernel.queue.length === 0) return;
    this.unhandledBytes += bytes;
    if (this.unhandledBytes > MOST_UNHANDLED_BYTES) this.link?.pause();
    kernel.defer(() => {
      this.unhandledBytes -= bytes;
      if (this.link?.paused && this.unhandledBytes <= MOST_UNHANDLED_BYTES / 2) this.link.resume();
    });
  }

  endTick(): void {
    this.remotePorts.startSpawned();
  }

  roomMade(): void {
    for (const callback of this.awaitingRoom.splice(0)) this.core.kernel.defer(callback);
  }

  beat(silentSeconds: number): void {
    this.remotePorts.sweep();
    // A peer without the extensions sends no keep-alives, but answers this. Nobody needs the answer but the link.
    const { prefix, names } = this.core;
    if (this.extensions === undefined && silentSeconds > 0) this.writeOrFail("", ["time", prefix + names.next()]);
  }

  linkFailed(cause: string, hungUp: boolean): void {
    if (this.mayClose) this.host.retire(this);
    else if (hungUp && this.leaving && !this.inbound.saidBye) this.fail("this node shut down", true);
    else this.fail(hungUp && this.inbound.saidBye ? "it shut down" : cause, hungUp);
  }

  private get hasRoom(): boolean {
    if (this.link !== undefined) return !this.link.backedUp;
    return this.waitingForLink && this.backlogBytes < highWaterBytes(this.core.settings.maxBacklogBytes);
  }

  /** Writes what waited in `source` to the link. A port's monitor goes out before the first packet for that port. */
  private takeOver(source: Session): void {
    const { outbox } = source;
    source.outbox = undefined;
    try {
      outbox?.replay({ packet: (name, message) => this.resend(name, message) });
    } catch (error) {
      this.fail(messageOf(error));
    }
    this.remotePorts.tellOfAll();
    for (const callback of source.awaitingRoom.splice(0)) this.whenRoom(callback);
    source.announceOutcome(this);
  }

  private resend(name: string, message: Message): void {
    const [tag, subject] = message;
    if (name === "" && tag === SPAWN && typeof subject === "string") {
      this.spawn(subject, message);
      this.remotePorts.tellOf(subject);
    } else {
      this.remotePorts.tellOf(name === "" && tag === KILL ? String(subject) : name);
      this.write(name, message);
    }
  }

  private announceOutcome(holder: Session): void {
    for (const callback of this.awaitingOutcome.splice(0)) holder.whenSettled(callback);
  }
}
