// VaR and the day's P&L against their limits, over time. uPlot is loaded as a global.

import { byId, clockTime, money } from "./parts.js";

const HEIGHT = 170;
const compact = new Intl.NumberFormat("en", { notation: "compact", maximumFractionDigits: 1 });
const colour = (name) => () => getComputedStyle(document.body).getPropertyValue(`--${name}`);

let charts, trends, chosenSpan;

byId("spans").addEventListener("click", ({ target }) => {
  chosenSpan = target.value ?? chosenSpan;
  if (trends) draw();
});

export function showTrends(spans) {
  charts ??= [chart("var-chart", "VaR", "Limit"), chart("pnl-chart", "Day P&L", "Loss limit")];
  trends = spans;
  draw();
}

function draw() {
  const span = chosenSpan ?? naturalSpan();
  for (const button of byId("spans").children) {
    button.setAttribute("aria-pressed", button.value === span);
  }
  const column = (at) => trends[span].map((point) => point[at]);
  const times = column(0).map((ms) => ms / 1000);
  charts[0].setData([times, column(1), column(2)]);
  charts[1].setData([times, column(3), column(4).map((limit) => limit && -limit)]);
}

/** The longest one with enough points to make a line worth seeing. */
function naturalSpan() {
  const enough = ["days", "minutes"].find((span) => trends[span].length >= 12);
  return enough ?? "seconds";
}

function chart(id, label, limitLabel) {
  const box = byId(id);
  const axis = { stroke: colour("quiet"), grid: { stroke: colour("rule"), width: 1 }, ticks: { show: false } };
  // With no cursor on the chart, the legend reads the latest point.
  const reading = (format) => (plot, value, series, at) => {
    const shown = at === null ? plot.data[series]?.at(-1) : value;
    return shown === null || shown === undefined ? "none" : format(shown);
  };
  const value = reading(money);
  const options = {
    width: box.clientWidth,
    height: HEIGHT,
    tzDate: (seconds) => uPlot.tzDate(new Date(seconds * 1000), "Etc/UTC"),
    cursor: { drag: { x: false }, y: false, sync: { key: "book" } },
    legend: { markers: { dash: (_, series) => (series === 2 ? "dashed" : "solid") } },
    scales: { y: { range: (_, low, high) => uPlot.rangeNum(Math.min(0, low), Math.max(0, high), 0.1, true) } },
    axes: [
      { ...axis, space: 60, size: 28, values: timeLabels },
      { ...axis, size: 50, values: (_, ticks) => ticks.map(compact.format) },
    ],
    series: [
      { label: "At", value: reading((seconds) => clockTime(new Date(seconds * 1000).toISOString())) },
      { label, value, stroke: colour("accent"), width: 1.5 },
      { label: limitLabel, value, stroke: colour("breach"), width: 1.5, dash: [6, 4], points: { show: false } },
    ],
  };
  const plot = new uPlot(options, [[], [], []], box);
  new ResizeObserver(() => plot.setSize({ width: box.clientWidth, height: HEIGHT })).observe(box);
  return plot;
}

function timeLabels(plot, ticks, axis, space, stepS) {
  const units = [
    [28 * 86400, { month: "short", year: "numeric" }],
    [86400, { day: "numeric", month: "short" }],
    [60, { hour: "2-digit", minute: "2-digit" }],
    [0, { hour: "2-digit", minute: "2-digit", second: "2-digit" }],
  ];
  const [, fields] = units.find(([least]) => stepS >= least);
  const format = new Intl.DateTimeFormat("en-GB", { ...fields, timeZone: "UTC" });
  return ticks.map((seconds) => format.format(seconds * 1000));
}
