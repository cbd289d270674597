import { kil, monGuard, snd } from "../../api/index.js";
import { describeReason, enter, logError, nodeFor, portFor } from "../home.js";
import { Budget, Child, companions } from "./child.js";
import { enlist } from "./directory.js";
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
    supervisor.advance();
  });
  return id;
}

/** Every event changes what is wanted of some children; `advance` then takes the next step towards that. */
class Supervisor {
  readonly started: Promise<void>;
  readonly stopped: Promise<void>;
  private readonly id: string;
  private readonly options: SupervisorOptions;
  private readonly policy: Policy;
  private readonly strategy: Strategy;
  private readonly budget: Budget;
  private children: Child[];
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
    this.children = (options.children ?? []).map((spec) => new Child(spec));
    this.started = new Promise((resolve) => {
      this.markStarted = resolve;
    });
    this.stopped = new Promise((resolve) => {
      this.markStopped = resolve;
    });
    if (policy.startsAtOnce) this.markStarted();
  }

  list(reply: string): void {
    const children = this.children.map((child) => child.info);
    snd(reply, children, { name: this.options.name ?? null, strategy: this.strategy });
  }

  add(spec: ChildSpec, reply: string): void {
    if (this.finalReason !== undefined) return void snd(reply, null, ["shutdown"]);
    if (this.named(spec.name) !== undefined) return void snd(reply, null, ["name_taken", spec.name]);
    const child = new Child(spec);
    child.adder = reply;
    this.children.push(child);
    this.advance();
  }

  remove(name: string, reply: string): void {
    const child = this.named(name);
    if (child === undefined) return void snd(reply, false);
    child.removers.push(reply);
    this.doom(child, "remove");
    this.advance();
  }

  stop(reason: unknown[]): void {
    this.finalReason ??= reason;
    this.budget.cancel();
    for (const child of this.children) this.doom(child, "remove");
    this.advance();
  }

  portDied(): void {
    this.dead = true;
    this.stop([]);
  }

  advance(): void {
    this.dropRemoved();
    const independent = this.strategy === "one_for_one" && this.finalReason === undefined;
    const leaving = this.children.filter((child) => child.doomed || child.run?.status === "stopping");
    if (independent) for (const child of leaving) child.run?.stop();
    else leaving.at(-1)?.run?.stop();
    if (!independent && leaving.length > 0) return;
    if (this.finalReason === undefined) this.startNext(independent);
    else this.finish(this.finalReason);
  }

  private startNext(independent: boolean): void {
    for (const child of this.children) {
      if (child.next !== "start" || child.run?.status === "running") continue;
      if (child.run === undefined && child.backoff === undefined) this.start(child);
      if (!independent || !child.hasStarted) return;
    }
    this.markStarted();
  }

  private start(child: Child): void {
    child.starts++;
    child.run = new Run(child.spec, {
      started: (port) => {
        child.hasStarted = true;
        if (!child.doomed) child.beginProbation(this.options);
        this.answerAdder(child, port);
        this.tell({ type: "started", name: child.spec.name, port });
        this.advance();
      },
      exited: (reason, port) => {
        child.hasStarted ||= port !== undefined;
        if (port !== undefined && reason.length === 0) this.answerAdder(child, port);
        if (!child.doomed) this.exited(child, reason);
        this.advance();
      },
      gone: () => {
        child.run = undefined;
        child.doomed = false;
        this.advance();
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
      for (const other of companions(this.strategy, this.children, child)) {
        this.doom(other, other.restart === "temporary" && other.starts > 0 ? "remove" : "start");
      }
      const restartSeconds = child.backOff(this.options, () => this.advance());
      this.tell({ type: "exited", name, reason, restartSeconds });
    } else {
      this.tell({ type: "exited", name, reason, restartSeconds: null });
      this.tell({ type: "gave_up", name });
      this.stop(["too_many_restarts", name]);
    }
  }

  private doom(child: Child, next: "start" | "remove"): void {
    if (child.next !== "remove") child.next = next;
    child.doomed = child.run !== undefined;
    if (next === "remove") child.cancelTimers();
  }

  private dropRemoved(): void {
    this.children = this.children.filter((child) => {
      if (child.next !== "remove" || child.run !== undefined) return true;
      this.answerAdder(child, null, ["shutdown"]);
      for (const reply of child.removers) snd(reply, true);
      return false;
    });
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

  private named(name: string): Child | undefined {
    return this.children.find((child) => child.spec.name === name);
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
