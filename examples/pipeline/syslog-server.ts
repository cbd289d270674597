// A syslog server that keeps everything in all.log, and shows the errors as they come.
//
//   message-pass --configfile dist/examples/pipeline/syslog-server.js
//   logger --server 127.0.0.1 --port 5140 --priority user.err "disk on fire"
import { logChain } from "aemp/pipeline";

export default logChain(({ input, filter, output }) => {
  input("syslog", { class: "Syslog", protocol: "both", output_to: "both" });
  filter("both", { class: "T", output_to: ["archive", "serious"] });
  output("archive", { class: "File", filename: "all.log" });
  filter("serious", { class: "Key", key: "severity_code", match: /^[0-3]$/, output_to: "console" });
  output("console", { class: "STDOUT" });
});
