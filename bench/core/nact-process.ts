import { loadPeer } from "../harness/peers.js";
import { serve, timed } from "../harness/serve.js";
import { bytesEach, Sequence } from "./workload.js";

interface Nact {
  start(): object;
  spawnStateless(parent: object, handler: (message: number) => void, name?: string): object;
  dispatch(actor: object, message: number): void;
  stop(actor: object): void;
}

const { start, spawnStateless, dispatch, stop } = loadPeer<Nact>("nact");
const system = start();

async function pingPong(count: number): Promise<void> {
  const sequence = new Sequence();
  const players: object[] = [];
  await new Promise<void>((resolve) => {
    const player = (other: number): object =>
      spawnStateless(system, (number) => {
        if (sequence.check(number) + 1 < count) dispatch(players[other] as object, number + 1);
        else resolve();
      });
    players.push(player(1), player(0));
    dispatch(players[0] as object, 0);
  });
  for (const player of players) stop(player);
}

const ignore = (): void => {};
// The names that nact makes up are random, and collide among this many actors.
let named = 0;

serve({
  pingPong: (count: number) => timed(() => pingPong(count)),
  idleBytes: (count: number) => bytesEach(count, () => spawnStateless(system, ignore, `idle-${named++}`)).bytes,
});
