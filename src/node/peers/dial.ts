import type { Timer } from "../../kernel/clock.js";
import { messageOf } from "../../kernel/logger.js";
import type { Carrier, Way } from "../../transport/carrier.js";
import { OwnNoderef } from "../../transport/handshake.js";
import { loopback } from "../../transport/loopback.js";
import { WrongSecret } from "../../transport/tls.js";
import type { Core } from "../core.js";
import type { Connections } from "./connections.js";
import type { Peers } from "./peers.js";
import type { Session } from "./session.js";

/** How long one way may stay silent before the next is tried beside it. */
const STAGGER_SECONDS = 0.25;
const REDIAL_SECONDS = 0.05;

/** Thrown by a carrier that has no way to a node which may still dial us. The session then waits out its time. */
export class NoWayYet extends Error {}

export interface DialHost {
  readonly core: Core;
  readonly peers: Peers;
  readonly connections: Connections;
  readonly carriers: readonly Carrier[];
}

/** Finds a link for one session within `connectTimeout`, or fails it with the cause. */
export class Dial {
  private readonly host: DialHost;
  private readonly session: Session;
  private causes: string[] = [];
  private ways: Way[] = [];
  private attempts = 0;
  private nextStep: Timer | undefined;

  constructor(host: DialHost, session: Session) {
    this.host = host;
    this.session = session;
  }

  start(): void {
    const { clock, settings } = this.host.core;
    const deadline = clock.after(settings.connectTimeout, () => {
      const waiting = this.attempts > 0 ? "no answer" : "no link appeared";
      this.session.fail([...this.causes, `${waiting} in ${settings.connectTimeout} s (connectTimeout)`].join("; "));
    });
    this.session.whenSettled(() => {
      deadline.cancel();
      this.nextStep?.cancel();
    });
    void this.findWays();
  }

  private async findWays(): Promise<void> {
    this.causes = [];
    try {
      for (const carrier of this.host.carriers) {
        const ways = carrier.ways(this.session.noderef);
        if (ways === undefined) continue;
        this.ways = [...(await ways)];
        this.tryNextWay();
        return;
      }
    } catch (error) {
      if (error instanceof NoWayYet) this.causes.push(error.message);
      else this.session.fail(messageOf(error));
    }
  }

  private tryNextWay(): void {
    const way = this.session.waitingForLink ? this.ways.shift() : undefined;
    if (way === undefined) return;
    this.nextStep?.cancel();
    if (this.ways.length > 0) this.planStep(STAGGER_SECONDS, () => this.tryNextWay());
    void this.attempt(way);
  }

  private async attempt(way: Way): Promise<void> {
    const { session, host } = this;
    let reached: string | undefined;
    this.attempts++;
    try {
      reached = await this.connectWithEachSecret(way);
    } catch (error) {
      if (error instanceof OwnNoderef && error.isThisNode) this.linkToSelf();
      else this.causes.push(way.label === session.noderef ? describe(error) : `${way.label}: ${describe(error)}`);
    }
    this.attempts--;
    if (!session.waitingForLink) return;
    const linked = reached === undefined ? undefined : host.peers.linked(reached);
    if (linked !== undefined) host.peers.merge(session, linked);
    else if (reached === undefined && this.ways.length > 0) this.tryNextWay();
    else if (this.attempts > 0) return;
    // Another connection is about to win, or has died just after winning.
    else if (reached !== undefined || host.connections.election.isUnderWay(session.noderef)) {
      this.planStep(REDIAL_SECONDS, () => void this.findWays());
    } else session.fail(this.causes.join("; "));
  }

  /** Resolves with the noderef of the node at the far end. */
  private async connectWithEachSecret(way: Way): Promise<string> {
    const { connections } = this.host;
    const [current = "", previous] = connections.identity.options.secrets;
    const connect = async (secret: string): Promise<string> => {
      const onGreeting = (): void => this.nextStep?.cancel();
      const onLinked = (linked: Session): void => this.mergeInto(linked);
      return (await connections.establish(way.open(), { secret, onGreeting, onLinked })).noderef;
    };
    return connect(current).catch((error: unknown) => {
      if (error instanceof WrongSecret && previous !== undefined && this.session.waitingForLink)
        return connect(previous);
      throw error;
    });
  }

  private linkToSelf(): void {
    const { core, peers, connections } = this.host;
    if (!this.session.waitingForLink) return;
    const [framing = "json"] = core.settings.framing;
    const terms = {
      id: "self",
      noderef: core.noderef,
      extensions: connections.identity.options,
      encryption: "none",
      sendFraming: framing,
      receiveFraming: framing,
    } as const;
    this.mergeInto(peers.linked(core.noderef) ?? peers.adopt(loopback(core.clock), terms));
  }

  private mergeInto(linked: Session): void {
    if (this.session.waitingForLink) this.host.peers.merge(this.session, linked);
  }

  private planStep(seconds: number, step: () => void): void {
    this.nextStep?.cancel();
    this.nextStep = this.host.core.clock.after(seconds, step);
  }
}

const SYSTEM_ERRORS: Record<string, string> = {
  ECONNREFUSED: "connection refused (ECONNREFUSED); is a node listening there?",
  EHOSTUNREACH: "the host is unreachable (EHOSTUNREACH)",
  ENETUNREACH: "the network is unreachable (ENETUNREACH)",
};

function describe(error: unknown): string {
  return SYSTEM_ERRORS[(error as NodeJS.ErrnoException | undefined)?.code ?? ""] ?? messageOf(error);
}
