// Compiled by types.test.ts, never run.
import { Message, type MessageOptions, Publisher, publish, publishAsync, subscriber, Topic, topic } from "aemp/board";

interface Log {
  level: "info" | "error";
  text: string;
}

declare module "aemp/board" {
  interface Topics {
    order: { id: number };
  }
}

const lines: string[] = [];
const log = topic<Log>("log", (message) => lines.push(message.params.text));
topic(log, { initialize: (same) => same.name, subscribe: [async (message) => message.cancelBubble()] });
subscriber(log, (message) => message.cloneWithParams({ text: message.params.text.trim() }));
publish(log, { level: "info", text: "hi" }).params.text satisfies string;
publish(log, { level: "info", "-params": { text: "hi", level: "error" } });
publish(log, { level: "info", text: "hi", "-priority": 1 });
publish(log, new Message<Log>({ params: { level: "info", text: "hi" } }));
(await publishAsync(log, { level: "info", text: "hi" })).params.level satisfies "info" | "error";
// @ts-expect-error: no such level
publish(log, { level: "loud", text: "hi" });
// @ts-expect-error: text is missing
publish(log, { level: "info" });
// @ts-expect-error: all params are missing
publish(log);
// @ts-expect-error: no such param
publish(log, { level: "info", text: "hi", txet: "hi" });
// @ts-expect-error: text is a string
subscriber(log, (message) => message.mergeParams({ text: 1 }));
// @ts-expect-error: params are no message
subscriber(log, (message) => ({ ...message.params }));

topic("order", (message) => message.params.id.toFixed());
publish("order", { id: 1 }).params.id satisfies number;
// @ts-expect-error: id is a number
publish("order", { id: "1" });
// @ts-expect-error: id is a number
new Publisher().publish("order", { id: "1" });
// @ts-expect-error: no such param
subscriber("order", (message) => message.params.name);

topic("untyped", (message) => message.mergeParams({ any: "thing" }));
publish("untyped", { any: 1 });
publish("untyped");
declare const entry: Log;
publish("untyped", entry);
publish("untyped", publish(log, entry));

class Urgent extends Message<Log> {
  priority: number;
  constructor(options: MessageOptions<Log> & { priority?: number }) {
    super(options);
    this.priority = options.priority ?? 0;
  }
}
class Alerts extends Topic<Log> {
  override messageClass = Urgent;
  override wantsMessage(message: Message<Log>): boolean {
    return message.params.level === "error";
  }
}
const alerts = new Publisher().addTopic(new Alerts("alerts"));
publish(alerts, entry).params.text satisfies string;
