import { Chart, FAN } from "./chart.js";
import { badge, el, fill, note, table } from "./dom.js";
import { amount, label, moment, percent, seconds, signed } from "./format.js";
import { LIVE_COLUMNS, Overview, statusBadge } from "./overview.js";
import { get, seriesPath } from "./service.js";

const SPANS = [120, 360, 1440, 4320];
const overview = new Overview(LIVE_COLUMNS);
let span = SPANS[1];

export const rowsOf = (history) => history.items.map((item) => (
  [seconds(item.time), item.value, item.expected?.low ?? null, item.expected?.high ?? null]));

function lasting(time) {
  const [size, unit] = [[365 * 86400, "y"], [86400, "d"], [3600, "h"], [60, "min"]].find(([size]) => time >= size) ?? [1, "s"];
  return `${Math.round(time / size)} ${unit}`;
}

function outlook(series, steps) {
  const ahead = [...new Set([1, 5, 15, steps.length])].filter((k) => k && k <= steps.length);
  return ahead.length > 0 && table(["Ahead", "5% ", "Median ", "95% "], ahead.map((k) => [
    lasting(k * series.interval_s), ...["0.05", "0.5", "0.95"].map((level) => amount(steps[k - 1].quantiles[level]))]));
}

// One series' live chart, above the table of all.
export class SeriesView {
  #chart = new Chart();
  #heading = el("div.bar");
  #facts = el("div.facts");
  #loaded = null;
  #marks = null;

  constructor(state, id) {
    [this.state, this.id] = [state, id];
    this.node = el("div", {}, el("section.card", {}, this.#heading, this.#chart.node, this.#facts), overview.node);
  }

  close() {
    this.#chart.close();
  }

  hear(alert) {
    if (alert.series === this.id) this.#marks?.set(alert.id, alert);
  }

  async refresh() {
    const all = this.state.series;
    const prices = all.filter((series) => series.id.endsWith(":price"));
    this.id ??= (prices.find((series) => series.id === "binance:BTCUSDT:price") ?? prices[0])?.id;
    const series = this.id ? all.find((each) => each.id === this.id) : all[0];
    overview.show(all, series?.id);
    if (!series) return fill(this.#heading, note(this.id ? `There is no series ${this.id}.` : "Waiting for the first data."));

    const version = [series.id, series.last_time, series.status, span].join();
    if (version === this.#loaded) return;
    const horizon = series.interval_s >= 3600 ? 24 : Math.min(60, span / 4);
    // While history is being read, its alerts are not streamed.
    const hasMarks = this.#marks && series.id === this.id && this.#loaded.includes(",ready,");
    const [history, record, forecast, alerts] = await Promise.all([
      get(seriesPath(series.id, "history"), { limit: span }),
      get(seriesPath(series.id, "calibration")),
      series.progress < 1 ? null : get(seriesPath(series.id, "forecast"), { horizon, quantiles: FAN }).catch(() => null),
      hasMarks ? null : get("alerts", { series: series.id, latest: true, limit: 1000 }),
    ]);
    if (alerts) this.#marks = new Map(alerts.items.map((alert) => [alert.id, alert]));
    this.#loaded = version;
    this.#chart.show(label(series.id), rowsOf(history), forecast?.steps ?? [], [...this.#marks.values()]);
    this.#describe(series, history.items[0], record, forecast);
  }

  #describe(series, first, record, forecast) {
    const choose = (points) => {
      span = points;
      this.#chart.unzoom();
      this.state.redraw();
    };
    const change = series.id.endsWith(":price") && first && series.last_value / first.value - 1;
    fill(this.#heading,
      el("h1", {}, label(series.id), el("span.price", {}, amount(series.last_value)),
        change ? el(`span.change.${change > 0 ? "up" : "down"}`, { title: "Over the chart" }, signed(change)) : null,
        series.status !== "ready" && statusBadge(series)),
      el("div.choices", { role: "group", "aria-label": "Span" }, SPANS.map((points) => (
        el("button", { "data-key": points, "aria-pressed": points === span, onclick: () => choose(points) },
          series.interval_s ? lasting(points * series.interval_s) : points)))));
    const band = record.coverage.find((each) => each.promised === 0.9);
    const fact = (name, ...value) => [el("dt", {}, name), el("dd", {}, value)];
    fill(this.#facts, outlook(series, forecast?.steps ?? []), el("dl", {},
      fact("As of", `${moment(series.last_time)} UTC `, forecast?.stale && badge("stale")),
      series.reason && fact("Status", series.reason),
      fact("Model", forecast?.model_name ? `${forecast.model} (${forecast.model_name})` : series.forecaster),
      band.observations > 0 && fact("90% band", `held ${percent(band.achieved)} of ${band.observations.toLocaleString("en")} values`),
      series.afca && fact("Own moves", series.afca.reason ?? `AF-CA is ${series.afca.status}`)));
  }
}
