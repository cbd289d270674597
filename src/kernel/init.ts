import { Gate, type Handler, type LocalPort } from "./port.js";

/** Runs a spawned port's init function, then lets its messages through. Only for jobs of the run queue. */
export function initialise(port: LocalPort, init: Handler, args: unknown[]): void {
  const { kernel, state: gate } = port;
  if (!(gate instanceof Gate)) return;
  gate.initCalled = true;
  kernel.context.enter(port);
  let result: unknown;
  try {
    result = init(...args);
  } catch (error) {
    kernel.fail(port, error);
    return;
  }
  if (!(result instanceof Promise)) {
    open(port, gate);
    return;
  }
  result.then(
    () => open(port, gate),
    (error: unknown) => kernel.fail(port, error),
  );
  if (gate.kill !== undefined) kernel.end(port, gate.kill);
}

function open(port: LocalPort, gate: Gate): void {
  if (port.state !== gate) return;
  port.state = undefined;
  // What waited is older than anything still queued for this port, so it goes to the front.
  const { kernel } = port;
  if (gate.kill !== undefined) kernel.queue.pushFront({ run: (reason) => kernel.end(port, reason) }, gate.kill);
  for (let message = gate.waiting.pop(); message !== undefined; message = gate.waiting.pop()) {
    kernel.queue.pushFront(port, message);
  }
}
