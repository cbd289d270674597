import { HISTORY_SECONDS, type Sample } from "./data.js";
import { bytes, compact, delay, duration, whole } from "./format.js";
import { h, type View } from "./render.js";

const WIDTH = 240;
const HEIGHT = 64;
/** Samples that are further apart are not joined. */
const GAP_SECONDS = 6;
const FIRST_SPAN_SECONDS = 15;

interface Chart {
  title: string;
  /** The first is filled. */
  series: (keyof Sample)[];
  format(value: number): string;
  aside(last: Sample, peak: number): string;
  /** The least that the top of the chart stands for, so that noise does not look like an event. */
  leastTop: number;
}

const CHARTS: Chart[] = [
  {
    title: "Messages handled",
    series: ["messageRate", "sendRate"],
    format: (rate) => `${compact(rate)}/s`,
    aside: ({ sendRate }) => `${compact(sendRate)}/s sent`,
    leastTop: 10,
  },
  {
    title: "Backlog",
    series: ["backlogBytes"],
    format: bytes,
    aside: ({ queueLength }) => `${whole(queueLength)} in queue`,
    leastTop: 16 * 1024,
  },
  {
    title: "Event-loop delay",
    series: ["loopDelaySeconds"],
    format: delay,
    aside: (_, peak) => `${delay(peak)} peak`,
    leastTop: 0.02,
  },
  {
    title: "Memory",
    series: ["rssBytes", "heapUsedBytes"],
    format: bytes,
    aside: ({ heapUsedBytes }) => `${bytes(heapUsedBytes)} heap`,
    leastTop: 1024 * 1024,
  },
];

export function chartsView(history: readonly Sample[], now: number, isUp: boolean): View {
  // The span grows with what there is to show.
  const spanSeconds = Math.max(FIRST_SPAN_SECONDS, Math.min(HISTORY_SECONDS, now - (history[0]?.time ?? now)));
  const end = isUp ? (history.at(-1)?.time ?? now) : now;
  const xOf = ({ time }: Sample): number => WIDTH * (1 - (end - time) / spanSeconds);
  return h(
    "div.charts",
    {},
    CHARTS.map((chart) => chartView(chart, history, xOf, spanSeconds, isUp)),
  );
}

function chartView(
  chart: Chart,
  history: readonly Sample[],
  xOf: (sample: Sample) => number,
  spanSeconds: number,
  isUp: boolean,
): View {
  const { title, series, format } = chart;
  const last = isUp ? history.at(-1) : undefined;
  const peak = Math.max(0, ...history.flatMap((sample) => series.map((key) => sample[key])));
  const top = roundUp(Math.max(chart.leastTop, peak * 1.1), format === bytes);
  const stretches = unbroken(history);
  const lines = series.map((key, index) => {
    const paths = stretches.map((samples) =>
      samples
        .map((sample) => `${xOf(sample).toFixed(1)} ${(HEIGHT - 1 - ((HEIGHT - 1) * sample[key]) / top).toFixed(1)}`)
        .join("L"),
    );
    const areas = paths.map((path, at) => `M${path}V${HEIGHT}H${xOf(stretches[at]?.[0] as Sample).toFixed(1)}Z`);
    return [
      index === 0 && h("path.area", { d: areas.join("") }),
      h("path.line", { class: index > 0 && "second", d: paths.map((path) => `M${path}`).join("") }),
    ];
  });
  return h(
    "section.card.chart",
    { "aria-label": title },
    h("h3", {}, title),
    h(
      "p",
      {},
      h("b", {}, last ? format(last[series[0] as keyof Sample]) : "–"),
      last && h("span", {}, series.length > 1 && h("i.line.second"), chart.aside(last, peak)),
    ),
    h(
      "svg",
      { viewBox: `0 0 ${WIDTH} ${HEIGHT}`, preserveAspectRatio: "none", "aria-hidden": true },
      h("path.grid", { d: `M0 0.5H${WIDTH}M0 ${HEIGHT / 2}H${WIDTH}` }),
      lines,
    ),
    h("footer", {}, h("span", {}, `last ${duration(spanSeconds)}`), h("span", {}, `0 to ${format(top)}`)),
  );
}

function unbroken(history: readonly Sample[]): Sample[][] {
  const stretches: Sample[][] = [];
  for (const [index, sample] of history.entries()) {
    if (sample.time - (history[index - 1]?.time ?? -Infinity) > GAP_SECONDS) stretches.push([]);
    stretches.at(-1)?.push(sample);
  }
  return stretches;
}

function roundUp(value: number, isBinary: boolean): number {
  if (isBinary) return 2 ** Math.ceil(Math.log2(value));
  const power = 10 ** Math.floor(Math.log10(value));
  return ([1, 2, 5].find((step) => step * power >= value) ?? 10) * power;
}
