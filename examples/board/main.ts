// A logging topic whose subscribers are filters. They run newest first, so the output is registered first.
import { publish, subscriber, topic } from "aemp/board";

interface Entry {
  level: "debug" | "info" | "error";
  text: string;
  written?: boolean;
}

const log = topic<Entry>("log", {
  initialize: () => console.log("(the log is opened when it is first needed)"),
  subscribe: (message) => {
    console.log(`${message.params.level}: ${message.params.text}`);
    return message.mergeParams({ written: true });
  },
});

subscriber(log, (message) => message.cloneWithParams({ text: message.params.text.replace(/\d{12}/, "****") }));

const noDebug = subscriber(log, (message) => {
  if (message.params.level === "debug") message.cancelBubble();
});

publish(log, { level: "info", text: "paid with card 4111111111111111" });

const { params } = publish(log, { level: "debug", text: "cache miss" });
console.log(`the debug entry was ${params.written ? "written" : "filtered out"}`);

noDebug.cancel();
publish(log, { level: "debug", text: "cache hit" });
