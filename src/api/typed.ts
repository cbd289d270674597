// What `aemp` exports for typed ports.
export type { Port } from "./types/ports.js";
