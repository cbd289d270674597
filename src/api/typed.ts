// What `aemp` exports for typed ports.
export type { Handlers, Port, Protocol, ProtocolOf } from "./types/protocol.js";
export { validated } from "./validated.js";
