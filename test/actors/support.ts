import { mon, port } from "aemp";
import { inbox } from "../support/nodes.js";

/** Makes child specs whose starts and stops are written to `log` as "+name" and "-name". */
export function journal() {
  const log = inbox();
  const ports = {};
  return {
    ports,
    log,
    take: async (count) => (await log.take(count)).map(([entry]) => entry),
    child: (name, more = {}) => ({
      name,
      start() {
        ports[name] = port();
        mon(ports[name], () => log.add(`-${name}`));
        log.add(`+${name}`);
        return ports[name];
      },
      ...more,
    }),
  };
}

/** A promise with its `resolve` as `open`. */
export function gate() {
  let open: (value?: unknown) => void;
  const opened = new Promise((resolve) => {
    open = resolve;
  });
  return Object.assign(opened, { open });
}
