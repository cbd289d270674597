import type { ConnectionOptions } from "node:tls";
import type { Logger } from "../../kernel/logger.js";
import { isObject } from "../../kernel/values.js";
import { formatEndpoint } from "../../node/noderef.js";
import { checkHost, checkKeys, checkLimit, checkPort, checkSeconds, checkType, logTo, wrongValue } from "../options.js";
import { DEFAULT_MAX_BACKLOG_BYTES, DEFAULT_MAX_LINE_BYTES } from "../wire.js";
import { type BusName, optionalName } from "./message.js";

/** What `connectBus` takes. */
export interface BusClientOptions {
  /** The server's host: 127.0.0.1 by default. */
  server?: string;
  /** 4500 by default. */
  port?: number | string;
  /** The group of the messages that this client sends. */
  group?: BusName | null;
  /** The sender of the messages that this client sends. */
  sender?: BusName | null;
  username?: string | null;
  password?: string | null;
  /** By default, warnings and errors go to stderr. */
  logger?: Logger;
  /** Whether reading waits without limit: true, unless only `timeout` is given. */
  blocking?: boolean;
  /** Seconds that reading waits when not blocking: 0.01. With 0 it waits without limit. */
  timeout?: number;
  /** Called after a gap in which messages may have been missed, such as a reconnection. */
  onMissed?: (reason: string) => void;
  /** `true`, or options of `tls.connect` such as `ca`. */
  tls?: boolean | ConnectionOptions;
  /** Seconds for connecting, and for which a request waits for a lost connection to return: 5. */
  connectTimeout?: number;
  /** Seconds of silence, with a reply due, after which the connection counts as lost: 30. */
  replyTimeout?: number;
  /** The longest line, where the server states no limit: 8 MiB. */
  maxLineBytes?: number;
  /** The limit on unread messages, and on unanswered requests: 64 MiB each. */
  maxBacklogBytes?: number;
}

const KEYS = [
  ...["server", "port", "group", "sender", "username", "password", "logger", "blocking", "timeout", "onMissed"],
  ...["tls", "connectTimeout", "replyTimeout", "maxLineBytes", "maxBacklogBytes"],
];

export type ClientSettings = ReturnType<typeof clientSettings>;

export function clientSettings(options: BusClientOptions) {
  checkKeys(options, KEYS, "connectBus");
  const host = checkHost("server", options.server);
  const port = checkPort(options.port, 1);
  const { tls = false } = options;
  if (typeof tls !== "boolean" && !isObject(tls)) throw wrongValue("tls", "true or an object", typeof tls);
  return {
    host,
    port,
    name: `the bus at ${formatEndpoint({ host, port })}`,
    group: optionalName("group", options.group),
    sender: optionalName("sender", options.sender),
    username: optionalName("username", options.username),
    password: optionalName("password", options.password),
    log: logTo(options.logger),
    blocking: checkType("blocking", options.blocking, "boolean"),
    timeout: options.timeout === undefined ? undefined : checkSeconds("timeout", options.timeout, "or 0"),
    onMissed: checkType("onMissed", options.onMissed, "function"),
    tls: (tls === true ? {} : tls || undefined) as ConnectionOptions | undefined,
    connectTimeout: checkSeconds("connectTimeout", options.connectTimeout ?? 5),
    replyTimeout: checkSeconds("replyTimeout", options.replyTimeout ?? 30),
    maxLineBytes: checkLimit("maxLineBytes", options.maxLineBytes ?? DEFAULT_MAX_LINE_BYTES),
    maxBacklogBytes: checkLimit("maxBacklogBytes", options.maxBacklogBytes ?? DEFAULT_MAX_BACKLOG_BYTES),
  };
}
