import type { Result } from "./measure.js";
import { describeUnit, formatFigure, rowsOf } from "./summary.js";

const COLUMNS = 2;
const MARGIN = 20;
const PANEL_WIDTH = 420;
const HEADING_HEIGHT = 42;
const ROW_HEIGHT = 20;
const NAME_WIDTH = 128;
const BAR_WIDTH = 220;

// The chart paints its own background, so it stays legible on a page whose theme differs from the system's.
const STYLE = `
  svg { font: 12px system-ui, sans-serif; }
  .page { fill: #ffffff; } text { fill: #1f2328; } .note { fill: #59636e; }
  .ours { fill: #0969da; } .peer { fill: #9aa4af; } .best { font-weight: 700; }
  .title { font-size: 14px; font-weight: 600; }
  @media (prefers-color-scheme: dark) {
    .page { fill: #0d1117; } text { fill: #e6edf3; } .note { fill: #9198a1; }
    .ours { fill: #4493f8; } .peer { fill: #59636e; }
  }`;

const escapeXml = (text: string): string => text.replace(/[&<>"]/g, (character) => `&#${character.charCodeAt(0)};`);

function panel(result: Result, x: number, y: number): string {
  const rows = rowsOf(result);
  const medians = rows.map((row) => row.median);
  const longest = Math.max(...medians);
  const best = result.work.higherIsBetter ? longest : Math.min(...medians);
  const bars = rows.flatMap(({ name, median }, index) => {
    const top = HEADING_HEIGHT + index * ROW_HEIGHT;
    const width = Math.max(1, Math.round((median / longest) * BAR_WIDTH) || 0);
    const colour = name === result.outcomes[0]?.name ? "ours" : "peer";
    const text = `text${median === best ? ' class="best"' : ""} y="${top + 11}"`;
    return [
      `<${text}>${escapeXml(name)}</text>`,
      `<rect class="${colour}" x="${NAME_WIDTH}" y="${top}" width="${width}" height="14" rx="2"/>`,
      `<${text} x="${NAME_WIDTH + width + 6}">${formatFigure(median)}</text>`,
    ];
  });
  return [
    `<g transform="translate(${x} ${y})">`,
    `<text class="title" y="14">${escapeXml(result.work.title)}</text>`,
    `<text class="note" y="31">${escapeXml(describeUnit(result))}</text>`,
    ...bars,
    "</g>",
  ].join("\n");
}

/** One panel of bars from zero for each work, with the best contender in bold. */
export function drawChart(title: string, results: Result[]): string {
  const panels: string[] = [];
  let y = MARGIN;
  for (let first = 0; first < results.length; first += COLUMNS) {
    const line = results.slice(first, first + COLUMNS);
    panels.push(...line.map((result, column) => panel(result, MARGIN + column * PANEL_WIDTH, y)));
    y += HEADING_HEIGHT + Math.max(...line.map((result) => rowsOf(result).length)) * ROW_HEIGHT + MARGIN;
  }
  const width = MARGIN + COLUMNS * PANEL_WIDTH;
  return [
    `<svg xmlns="http://www.w3.org/2000/svg" role="img" width="${width}" height="${y}" viewBox="0 0 ${width} ${y}">`,
    `<title>${escapeXml(title)}</title>`,
    `<style>${STYLE}\n</style>`,
    `<rect class="page" width="${width}" height="${y}" rx="6"/>`,
    ...panels,
    "</svg>\n",
  ].join("\n");
}
