// A difference of 3% is lost in the noise between two rounds. So the two settings alternate in short slices, and each
// slice is compared with its neighbour.
import { type Child, median, rate, timed } from "../harness/index.js";

const SLICE_SECONDS = 0.005;
const SCRAPES = 5;
/** Prometheus's default is 60. */
const SCRAPE_INTERVAL_SECONDS = 1;

export interface Rates {
  watched: number;
  unwatched: number;
}

/** Gives the function that measures both settings, each for about `seconds`. `run` returns how long it took. */
export function comparison(
  nodes: Child[],
  run: (count: number) => Promise<number>,
): (seconds: number) => Promise<Rates> {
  const calibrate = rate(run);
  const turn = (isOn: boolean): Promise<string[]> =>
    Promise.all(nodes.map((node) => node.ask<string>("observe", isOn)));
  return async (seconds) => {
    const urls = await turn(true);
    const count = Math.ceil((await calibrate(seconds / 4)) * SLICE_SECONDS);
    const pairs: { on: number; off: number }[] = [];
    while (pairs.length < seconds / SLICE_SECONDS) {
      const pair = { on: 0, off: 0 };
      for (const setting of pairs.length % 2 ? (["on", "off"] as const) : (["off", "on"] as const)) {
        await turn(setting === "on");
        pair[setting] = await run(count);
      }
      pairs.push(pair);
    }
    const unwatched = count / median(pairs.map(({ off }) => off));
    // A median would pass over something as rare as a scrape, so it is charged as if all work stopped for it.
    const scraping = (await scrapeSeconds(urls)) / SCRAPE_INTERVAL_SECONDS;
    return { unwatched, watched: unwatched * median(pairs.map(({ on, off }) => off / on)) * (1 - scraping) };
  };
}

async function scrapeSeconds(urls: string[]): Promise<number> {
  const scrape = async (url: string): Promise<void> => {
    if (!(await (await fetch(url)).text()).includes("aemp_ports ")) throw new Error(`${url} gave no metrics`);
  };
  const times: number[] = [];
  while (times.length < SCRAPES) times.push(await timed(async () => void (await Promise.all(urls.map(scrape)))));
  return median(times);
}
