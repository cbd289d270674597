// Hosts in network namespaces, joined by a bridge in a namespace of its own: no packet can reach the real network.
import { execFileSync } from "node:child_process";
import { randomBytes } from "node:crypto";
import { onTestFinished } from "vitest";

const ip = (...args) => execFileSync("ip", args, { stdio: "pipe" });

/** Needs root, iproute2 and nftables. The hosts are removed when the test ends. */
export function makeHosts(count) {
  const prefix = `aemp-${randomBytes(3).toString("hex")}`;
  const addNamespace = (name) => {
    try {
      ip("netns", "add", name);
    } catch (cause) {
      throw new Error("cannot make a network namespace: run this as root, with iproute2 and nftables installed", {
        cause,
      });
    }
    onTestFinished(() => void ip("netns", "delete", name));
    return name;
  };
  const bridge = addNamespace(`${prefix}-net`);
  ip("-n", bridge, "link", "add", "br0", "up", "type", "bridge");

  return Array.from({ length: count }, (_, index) => {
    const namespace = addNamespace(`${prefix}-${index}`);
    const address = `10.77.0.${index + 1}`;
    ip("-n", bridge, "link", "add", `h${index}`, "type", "veth", "peer", "name", "eth0", "netns", namespace);
    ip("-n", bridge, "link", "set", `h${index}`, "master", "br0", "up");
    ip("-n", namespace, "address", "add", `${address}/24`, "dev", "eth0");
    for (const device of ["lo", "eth0"]) ip("-n", namespace, "link", "set", device, "up");
    const launcher = ["ip", "netns", "exec", namespace];
    const run = (...command) => ip(...launcher.slice(1), ...command);
    run("nft", "add table inet faults; add chain inet faults in { type filter hook input priority 0; }");
    return {
      namespace,
      address,
      /** Put before a command, runs it on this host. */
      launcher,
      run,
      /** Drops what comes from those hosts, with no word to them. */
      deafTo(...others) {
        for (const other of others) run("nft", `add rule inet faults in ip saddr ${other.address} drop`);
      },
      heal: () => run("nft", "flush chain inet faults in"),
      /** Limits what this host sends. */
      throttle: (megabits) =>
        run(
          "tc",
          "qdisc",
          "add",
          "dev",
          "eth0",
          "root",
          "tbf",
          "rate",
          `${megabits}mbit`,
          "burst",
          "128kb",
          "latency",
          "50ms",
        ),
    };
  });
}
