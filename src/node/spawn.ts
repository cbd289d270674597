import { initialise } from "../kernel/init.js";
import type { Task } from "../kernel/kernel.js";
import { Gate, type Handler, type LocalPort } from "../kernel/port.js";
import type { Core } from "./core.js";

/** How long a kill waits for a module that is still loading. */
const KILL_WAIT_SECONDS = 1;

/** A spawned port, from its reservation to its init function. */
export class Birth implements Task {
  readonly port: LocalPort;
  readonly name: string;
  private readonly core: Core;
  private readonly functionName: string;
  private readonly args: unknown[];
  private held: boolean;
  private missedTurn = false;

  /** A `held` port does not start before `release`. */
  constructor(core: Core, id: string, name: string, functionName: string, args: unknown[], held: boolean) {
    this.core = core;
    this.name = name;
    this.functionName = functionName;
    this.args = args;
    this.held = held;
    this.port = core.kernel.createPort(id);
    this.port.state = new Gate();
    core.kernel.queue.push(this, args);
  }

  release(): void {
    this.held = false;
    if (this.missedTurn) this.core.kernel.queue.push(this, this.args);
  }

  run(): void {
    this.missedTurn = this.held;
    if (this.port.dead) return;
    (this.port.state as Gate).readBy = undefined;
    if (this.held) return;
    let found: Handler | Promise<Handler>;
    try {
      found = this.core.platform.findFunction(this.functionName);
    } catch (error) {
      this.core.kernel.fail(this.port, error);
      return;
    }
    if (typeof found === "function") initialise(this.port, found, this.args);
    else this.awaitModule(found);
  }

  private awaitModule(loading: Promise<Handler>): void {
    const { port, core } = this;
    const { kernel, clock } = core;
    const gate = port.state as Gate;
    const seconds = core.settings.callTimeout;
    let timer = clock.after(seconds, () => {
      const hint = 'if it is the main module, or awaits it, hand the function to expose and spawn it as "::name"';
      kernel.fail(port, new Error(`the module of ${this.functionName} did not load in ${seconds} s; ${hint}`));
    });
    timer.keepAlive(false);
    gate.onKill = () => {
      timer.cancel();
      timer = clock.after(KILL_WAIT_SECONDS, () => kernel.end(port, gate.kill ?? []));
    };
    if (gate.kill !== undefined) gate.onKill();
    const settle = (step: () => void): void => {
      gate.onKill = undefined;
      timer.cancel();
      kernel.defer(step);
    };
    loading.then(
      (init) => settle(() => initialise(port, init, this.args)),
      (error: unknown) => settle(() => kernel.fail(port, error)),
    );
  }
}
