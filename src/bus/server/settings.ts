import type { TlsOptions } from "node:tls";
import type { Node } from "../../api/index.js";
import type { Logger } from "../../kernel/logger.js";
import { isObject } from "../../kernel/values.js";
import { checkHost, checkKeys, checkLimit, checkPort, checkSeconds, checkType, logTo, wrongValue } from "../options.js";
import { DEFAULT_MAX_BACKLOG_BYTES, DEFAULT_MAX_LINE_BYTES } from "../wire.js";

/** Decides whether a client may use the bus. `address` is the client's IP address. */
export type Authenticate = (
  username: string | null,
  password: string | null,
  address: string,
) => boolean | PromiseLike<boolean>;

/** What `startBusServer` takes. */
export interface BusServerOptions {
  /** Where to listen: 127.0.0.1 by default. */
  address?: string;
  /** 4500 by default; 0 picks a free port. */
  port?: number | string;
  /** Without it, every client is let in. */
  authenticate?: Authenticate;
  /** By default, warnings and errors go to stderr. */
  logger?: Logger;
  /** Serves TLS only, with these options of `tls.createServer`: at least `key` and `cert`. */
  tls?: TlsOptions;
  /** Servers that name the same cluster group are one bus. */
  clusterGroup?: string;
  /** The node that joins `clusterGroup`, from `createNode`; by default, the process's default node. */
  node?: Node;
  /** Seconds that a client has for the TLS handshake, and to pass `authenticate`: 10. */
  authTimeout?: number;
  /** The longest line, with its line feed: 8 MiB. */
  maxLineBytes?: number;
  /** How far one client may fall behind: 64 MiB. */
  maxBacklogBytes?: number;
  /** Backlogs, unfinished lines and subscriptions of all clients together: 512 MiB. */
  maxTotalBytes?: number;
  /** Connections at one time: 10,000. */
  maxClients?: number;
}

const LIMITS = {
  maxLineBytes: DEFAULT_MAX_LINE_BYTES,
  maxBacklogBytes: DEFAULT_MAX_BACKLOG_BYTES,
  maxTotalBytes: 512 * 1024 * 1024,
  maxClients: 10_000,
};
const KEYS = [
  "address",
  "port",
  "authenticate",
  "logger",
  "tls",
  "clusterGroup",
  "node",
  "authTimeout",
  ...Object.keys(LIMITS),
];

export type ServerSettings = ReturnType<typeof serverSettings>;

export function serverSettings(options: BusServerOptions) {
  checkKeys(options, KEYS, "startBusServer");
  const { tls } = options;
  if (tls !== undefined && !(isObject(tls) && ((tls.key && tls.cert) || tls.pfx || tls.SNICallback))) {
    // The value is not shown: it may hold a private key.
    throw wrongValue("tls", "an object with the PEM texts key and cert", isObject(tls) ? Object.keys(tls) : typeof tls);
  }
  if (options.clusterGroup === "") throw wrongValue("clusterGroup", "a name", "");
  if (options.node !== undefined) {
    if (typeof options.node?.grpReg !== "function") throw wrongValue("node", "what createNode gives", options.node);
    if (options.clusterGroup === undefined) throw new TypeError("node is of use only with clusterGroup");
  }
  const limit = (name: keyof typeof LIMITS) => checkLimit(name, options[name] ?? LIMITS[name]);
  return {
    address: checkHost("address", options.address),
    port: checkPort(options.port, 0),
    authenticate: checkType("authenticate", options.authenticate, "function"),
    log: logTo(options.logger),
    tls: options.tls,
    clusterGroup: checkType("clusterGroup", options.clusterGroup, "string"),
    node: options.node,
    authTimeout: checkSeconds("authTimeout", options.authTimeout ?? 10),
    maxLineBytes: limit("maxLineBytes"),
    maxBacklogBytes: limit("maxBacklogBytes"),
    maxTotalBytes: limit("maxTotalBytes"),
    maxClients: limit("maxClients"),
  };
}
