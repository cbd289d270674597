import type { Duplex } from "node:stream";

/** One way that may lead to a node. */
export interface Way {
  /** Names the way in errors, such as `127.0.0.1:4040`. */
  readonly label: string;
  /** An ordered byte stream that can be written to at once, and is destroyed with an error if it cannot be made. */
  open(): Duplex;
}

/** Supplies byte streams to other nodes. Security and the guarantees are added on top, the same for every carrier. */
export interface Carrier {
  /** The ways to `noderef`, best first, or `undefined` if this carrier does not serve such a noderef. */
  ways(noderef: string): Promise<Way[]> | undefined;
}

export interface Listener {
  readonly port: number;
  close(): void;
}

/** Takes a stream that someone else opened. `origin` names its far end in logs. */
export type Accept = (stream: Duplex, origin: string) => void;

/** Streams between addresses: TCP, or a simulation of it. */
export interface Network {
  connect(host: string, port: number): Duplex;
  /** Port 0 picks a free port. Rejects with the system's error, such as `EADDRINUSE`. */
  listen(host: string, port: number, accept: Accept, onError: (error: Error) => void): Promise<Listener>;
}
