import { expectNumber } from "../core/workload.js";
import { loadPeer } from "../harness/peers.js";
import { serve, timed } from "../harness/serve.js";

interface Question {
  number: number;
  sender: object;
}

interface Nact {
  start(): object;
  spawn(parent: object, handler: (state: number | undefined, message: Question) => number): object;
  query(actor: object, question: (sender: object) => Question, milliseconds: number): Promise<number>;
  dispatch(actor: object, message: number): void;
  stop(actor: object): void;
}

// nact names each query by 32 random bits, so about one in 40 million gets another's answer when 100 are in flight.
// These steps scatter the names as widely, and repeat none that is still in use.
let queryName = 0;
Math.random = () => {
  queryName = (queryName + 0x9e37_79b1) >>> 0;
  return queryName / Number.MAX_SAFE_INTEGER;
};

const { start, spawn, query, dispatch, stop } = loadPeer<Nact>("nact");
const system = start();

async function local(count: number, inFlight: number): Promise<number> {
  const server = spawn(system, (expected = 0, { number, sender }) => {
    expectNumber(number, expected);
    dispatch(sender, number);
    return number + 1;
  });
  let sent = 0;
  const asker = async (): Promise<void> => {
    while (sent < count) {
      const number = sent++;
      expectNumber(await query(server, (sender) => ({ number, sender }), 30_000), number);
    }
  };
  const seconds = await timed(() => Promise.all(Array.from({ length: inFlight }, asker)));
  stop(server);
  return seconds;
}

serve({ local });
