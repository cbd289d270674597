import type { Port } from "aemp";

/** The group that every server joins. */
export const SERVERS = "chat-servers";

export type Client = ["line", text: string];

export type Server =
  | ["join", client: Port<Client>, reply: Port<[]>]
  | ["say", text: string, reply: Port<[]>]
  /** From a server, for this one's clients. */
  | ["line", text: string];
