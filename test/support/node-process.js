// A node in a process of its own, which a test drives over IPC. Its options are its one argument.
import { createHash, randomBytes, randomUUID } from "node:crypto";
import * as aemp from "aemp";
import { CounterLoad } from "./counter-load.js";

const { cal, drained, expose, initialiseNode, mon, NODE, port, rcv, reg, SELF, snd, spawn, upNodes } = aemp;
const options = JSON.parse(process.argv[2]);
const logged = [];
const log = (line) => logged.push(line);
const digestOf = (bytes) => createHash("sha256").update(bytes).digest("hex");
const block = (seconds) => Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, seconds * 1000);

expose({ idle: () => rcv(SELF(), (reply) => snd(reply)) });
await initialiseNode({ ...options, logger: { warn: log, error: log } });

/** What has arrived, by stream and then by epoch. A stream starts a new epoch whenever its monitor fires. */
const received = {};
const faults = [];
let secondsPerMessage = 0;

const sink = rcv(port(), {
  n(sender, epoch, number) {
    received[sender] ??= [];
    const epochs = received[sender];
    if (epoch < epochs.length - 1) faults.push(`${sender}: epoch ${epoch} after ${epochs.length - 1}`);
    const due = epochs[epoch] ?? 0;
    if (number !== due) faults.push(`${sender}: ${number} where ${due} was due in epoch ${epoch}`);
    epochs[epoch] = number + 1;
    if (secondsPerMessage > 0) block(secondsPerMessage);
  },
  count: (sender, epoch, reply) => snd(reply, received[sender]?.[epoch] ?? 0),
  bytes: (bytes, digest, reply) => snd(reply, bytes.length, digestOf(bytes) === digest),
  block: (seconds) => void block(seconds),
});
reg(sink, "sink");

/** Numbered messages to one node's sink, under a monitor, until stopped. */
class Stream {
  /** Not the noderef alone, which a restarted node has again. */
  id = `${NODE()} ${randomUUID()}`;
  losses = [];
  sent = 0;
  waits = 0;
  running = true;

  constructor(node, { bytes = 10, burst = 20, pause = 0.005, heed = true }) {
    this.target = `${node}#sink`;
    this.watch();
    this.done = this.pump("x".repeat(bytes), burst, pause, heed);
  }

  watch() {
    this.guard = mon(this.target, (...reason) => {
      this.losses.push(reason.join(": "));
      this.sent = 0;
      this.guard = undefined;
    });
  }

  async pump(payload, burst, pause, heed) {
    while (this.running) {
      for (let left = burst; left > 0 && this.running; left--) {
        if (this.guard === undefined) this.watch();
        if (snd(this.target, "n", this.id, this.losses.length, this.sent++, payload) || !heed) continue;
        this.waits++;
        await drained(this.target);
      }
      await new Promise((resolve) => setTimeout(resolve, pause * 1000));
    }
  }

  /** How much of the current epoch has arrived, beside how much of it had been sent when the question went out. */
  async check() {
    const [epoch, sent] = [this.losses.length, this.sent];
    const [arrived] = await cal(this.target, "count", this.id, epoch);
    return { sent, arrived, unbroken: epoch === this.losses.length };
  }
}

const streams = {};
const deaths = {};
let load;
const commands = {
  ...aemp,
  stream: (node, settings = {}) => {
    streams[node] = new Stream(node, settings);
  },
  streamState: (node) => ({ losses: streams[node].losses, sent: streams[node].sent, waits: streams[node].waits }),
  checkStream: (node) => streams[node].check(),
  skipNumber: (node) => streams[node].sent++,
  stopStream(node) {
    streams[node].running = false;
    return streams[node].done;
  },
  async startLoad() {
    await new Promise((resolve) => aemp.grpMon("counter", (members) => members.length > 0 && resolve()));
    load = new CounterLoad();
  },
  loadState: () => load.state(),
  stopLoad: () => load.stop(),
  slowDown: (seconds) => {
    secondsPerMessage = seconds;
  },
  watch: (id) => void mon(id, (...reason) => Object.assign(deaths, { [id]: reason })),
  spawnWatched(node) {
    const id = spawn(node, "::idle");
    commands.watch(id);
    return cal(id).then(() => id);
  },
  sendBytes(node, count) {
    const bytes = randomBytes(count);
    return aemp.calWith({ timeout: 120 }, `${node}#sink`, "bytes", bytes, digestOf(bytes));
  },
  state: () => ({ faults, deaths, logged, up: upNodes().sort(), peakBytes: process.resourceUsage().maxRSS * 1024 }),
};

process.on("disconnect", () => process.exit());
process.on("message", async ([id, name, args]) => {
  try {
    process.send([id, undefined, await commands[name](...args)]);
  } catch (error) {
    process.send([id, error.message]);
  }
});
process.send([0, undefined, NODE()]);
