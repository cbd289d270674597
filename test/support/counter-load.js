import { cal, grpGet, grpPick } from "aemp";

const CALLERS = 16;
const PAUSE_MS = 2;

/** Calls the counters of examples/deploy until stopped. As their only client, it knows what each answer must be. */
export class CounterLoad {
  calls = 0;
  answered = 0;
  failures = {};
  faults = [];
  ports = {};
  running = true;
  callers = Array.from({ length: CALLERS }, () => this.keepCalling());

  async keepCalling() {
    while (this.running) {
      const port = grpPick("counter");
      if (port === undefined) this.faults.push("the group was empty");
      else await this.call(port);
      await new Promise((resolve) => setTimeout(resolve, PAUSE_MS));
    }
  }

  async call(port) {
    this.ports[port] ??= { port, sent: 0, answered: 0 };
    const member = this.ports[port];
    const due = ++member.sent;
    this.calls++;
    try {
      const [count, version] = await cal(port, "next");
      if (count !== due) this.faults.push(`${port}: ${count} where ${due} was due`);
      member.version = version;
      member.answered++;
      this.answered++;
    } catch ({ reason: [kind] }) {
      this.failures[kind] = (this.failures[kind] ?? 0) + 1;
    }
  }

  state() {
    const { calls, answered, failures, faults } = this;
    const members = grpGet("counter").flatMap((port) => this.ports[port] ?? []);
    return { calls, answered, failures, faults: faults.slice(0, 10), members };
  }

  async stop() {
    this.running = false;
    await Promise.all(this.callers);
    return this.state();
  }
}
