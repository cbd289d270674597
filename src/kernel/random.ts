/** A node's only source of chance. */
export interface Random {
  bytes(count: number): Buffer;
}

/** From 0 up to, but not including, 1. */
export function randomFraction(random: Random): number {
  return random.bytes(4).readUInt32BE() / 2 ** 32;
}

/** The wait before retry number `attempt` (from 0): doubling up to a ceiling, less a jitter of up to half. */
export function backOffSeconds(random: Random, attempt: number, firstSeconds: number, mostSeconds: number): number {
  return Math.min(mostSeconds, firstSeconds * 2 ** attempt) * (1 - randomFraction(random) / 2);
}
