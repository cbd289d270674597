import { kil, monGuard, psub, snd } from "../../api/index.js";
import { describeReason, enter, logError, nodeFor, portFor } from "../home.js";
import { Budget, type Child } from "./child.js";
import { enlist } from "./directory.js";
import { Roster } from "./roster.js";
import { Run } from "./run.js";
import {
  type ChildSpec,
  checkSupervisor,
  type Strategy,
  type SupervisorEvent,
  type SupervisorOptions,
} from "./settings.js";

/** Starts the children in order, restarts those that die, and returns the supervisor's port. */
export function supervise(options: SupervisorOptions): string {
  checkSupervisor(options);
  return startSupervisor(options, { excuses: () => false, startsAtOnce: false });
}

/** How the supervisors of pools and singletons differ. */
export interface Policy {
  /** Whether an end is part of normal work: it is then neither logged nor counted against the budget. */
  excuses(reason: unknown[]): boolean;
  /** Whether it counts as started before its children have. */
  startsAtOnce: boolean;
}

export function startSupervisor(options: SupervisorOptions, policy: Policy): string {
  const node = nodeFor(options);
  const id = portFor(options);
  const supervisor = new Supervisor(id, { ...options }, policy);
  node.rcv(id, {
    children: (reply: string) => supervisor.list(reply),
    started: (reply: string) => supervisor.started.then(() => snd(reply)),
    add: (spec: ChildSpec, reply: string) => supervisor.add(spec, reply),
    remove: (name: string, reply: string) => supervisor.remove(name, reply),
    stop: () => supervisor.stop([]),
  });
  enlist(node, id, supervisor);
  const stillbirth = node.monGuard(id, () => supervisor.portDied());
  enter(node, id, () => {
    // Stopping children takes the supervisor's own context, which a guard set in here keeps.
    stillbirth.cancel();
    monGuard(id, () => supervisor.portDied());
    supervisor.isAlive = psub(() => true);
    supervisor.advance();
  });
  return id;
}

/** Every event changes what is wanted of some children; `advance` then takes the next step towards that. */
class Supervisor {
  readonly started: Promise<void>;
  readonly stopped: Promise<void>;
  /** Knows of its port's death before any monitor does. */
  isAlive = (): boolean | undefined => true;
  private readonly id: string;
  private readonly options: SupervisorOptions;
  private readonly policy: Policy;
  private readonly strategy: Strategy;
  private readonly budget: Budget;
  private readonly roster: Roster;
  /** Set once it is stopping. */
  private finalReason: unknown[] | undefined;
  private dead = false;
  private markStarted = (): void => {};
  private markStopped = (): void => {};

  constructor(id: string, options: SupervisorOptions, policy: Policy) {
    this.id = id;
    this.policy = policy;
    this.options = options;
    this.strategy = options.strategy ?? "one_for_one";
    this.budget = new Budget(options);
    this.roster = new Roster(this.strategy, {
      start: (child) => this.start(child),
      dropped: (child) => this.dropped(child),
    });
    for (const spec of options.children ?? []) this.roster.add(spec);
    this.started = new Promise((resolve) => {
      this.markStarted = resolve;
    });
    this.stopped = new Promise((resolve) => {
      this.markStopped = resolve;
    });
    if (policy.startsAtOnce) this.markStarted();
  }

  list(reply: string): void {
    const children = this.roster.all().map((child) => child.info);
    snd(reply, children, { name: this.options.name ?? null, strategy: this.strategy });
  }

  add(spec: ChildSpec, reply: string): void {
    if (this.finalReason !== undefined) return void snd(reply, null, ["shutdown"]);
    if (this.roster.named(spec.name) !== undefined) return void snd(reply, null, ["name_taken", spec.name]);
    this.roster.add(spec).adder = reply;
    this.advance();
  }

  remove(name: string, reply: string): void {
    const child = this.roster.named(name);
    if (child === undefined) return void snd(reply, false);
    child.removers.push(reply);
    child.doom("remove");
    this.advance(child);
  }

  stop(reason: unknown[]): void {
    this.finalReason ??= reason;
    this.budget.cancel();
    this.roster.doomAll();
    this.advance();
  }

  halt(): void {
    this.stop([]);
    for (const child of this.roster.all().reverse()) child.run?.halt();
  }

  portDied(): void {
    this.dead = true;
    this.stop([]);
  }

  advance(changed?: Child): void {
    if (this.finalReason === undefined) {
      if (this.roster.advance(changed)) this.markStarted();
    } else if (this.roster.stopNext(changed)) this.finish(this.finalReason);
  }

  private start(child: Child): void {
    child.starts++;
    child.run = new Run(child.spec, {
      started: (port) => {
        child.hasStarted = true;
        if (!child.doomed) child.beginProbation(this.options);
        this.answerAdder(child, port);
        this.tell({ type: "started", name: child.spec.name, port });
        this.advance(child);
      },
      exited: (reason, port) => {
        // A node's shutdown kills every port in one step, and the child's monitor may be the first to fire.
        if (reason[0] === "shutdown" && !this.isAlive()) this.portDied();
        child.hasStarted ||= port !== undefined;
        if (port !== undefined && reason.length === 0) this.answerAdder(child, port);
        if (!child.doomed) this.exited(child, reason);
        this.advance(child);
      },
      gone: () => {
        child.run = undefined;
        child.doomed = false;
        this.advance(child);
      },
    });
  }

  private exited(child: Child, reason: unknown[]): void {
    const { name } = child.spec;
    child.cancelTimers();
    if (child.adder !== undefined) {
      this.answerAdder(child, null, reason);
      child.next = "remove";
    } else if (!child.restartsAfter(reason)) {
      child.next = child.restart === "temporary" ? "remove" : "end";
      this.tell({ type: "exited", name, reason, restartSeconds: null });
    } else if (this.policy.excuses(reason) || this.budget.spend()) {
      this.roster.doomCompanions(child);
      const restartSeconds = child.backOff(this.options, () => this.advance(child));
      this.tell({ type: "exited", name, reason, restartSeconds });
    } else {
      this.tell({ type: "exited", name, reason, restartSeconds: null });
      this.tell({ type: "gave_up", name });
      this.stop(["too_many_restarts", name]);
    }
  }

  private dropped(child: Child): void {
    this.answerAdder(child, null, ["shutdown"]);
    for (const reply of child.removers) snd(reply, true);
  }

  private finish(reason: unknown[]): void {
    if (this.dead) {
      this.markStarted();
      this.markStopped();
    } else {
      kil(this.id, ...reason);
    }
  }

  private answerAdder(child: Child, ...answer: unknown[]): void {
    if (child.adder !== undefined) snd(child.adder, ...answer);
    child.adder = undefined;
  }

  private tell(event: SupervisorEvent): void {
    const { onEvent, name = this.id } = this.options;
    const child = `the child ${JSON.stringify(event.name)} of the supervisor ${name}`;
    if (onEvent !== undefined) {
      const call = async (): Promise<unknown> => onEvent(event);
      call().catch((error: Error) =>
        logError(`onEvent threw for ${child}: ${error?.message}`, { stack: error?.stack }),
      );
    } else if (event.type === "gave_up") {
      logError(`${child} was restarted too often, so the supervisor stops`);
    } else if (event.type === "exited" && event.reason.length > 0 && !this.policy.excuses(event.reason)) {
      logError(`${child} died: ${describeReason(event.reason)}`, event.reason[0] === "die" && event.reason[2]);
    }
  }
}
