import { ClusterWatch } from "../../src/observer/cluster-watch.js";
import { servePage } from "../../src/observer/observe.js";
import { defineCommand, JSON_FLAG, UsageError } from "../frame/command.js";
import { print, printJson } from "../frame/output.js";
import { CLIENT_FLAGS, hint, interrupted, withClient } from "./client.js";

export default defineCommand({
  details:
    "It prints the page's URL, which holds a token, and runs until it is interrupted. The page is read-only, and " +
    "served on 127.0.0.1 alone; reach it from elsewhere through ssh -L.",
  flags: { port: { type: "text", value: "N", help: "serve on this port (a free one)" }, ...CLIENT_FLAGS, ...JSON_FLAG },
  examples: ["aemp observe", "aemp observe --seed hub --port 8080"],
  async run(_args, flags) {
    const { port = "0" } = flags;
    if (!/^\d{1,5}$/.test(port) || Number(port) > 65535)
      throw new UsageError(`--port needs a number from 0 to 65535, not "${port}"`);
    await withClient(flags, undefined, async (client) => {
      const { url } = await servePage(new ClusterWatch(client, true), Number(port));
      const stopped = interrupted();
      if (flags.json) printJson({ url });
      else print(url);
      hint("Open this in a browser. Ctrl-C stops.");
      await stopped;
    });
  },
});
