// One series: its chart and forecast, its rules and its alerts. A coin's venues are tabs.
import { Chart, FAN } from "./chart.js";
import { Rules, SilenceButton } from "./controls.js";
import { badge, card, el, fill, link, note, table } from "./dom.js";
import { alertList, change } from "./events.js";
import { amount, coinName, isPrice, iso, label, lasting, moment, partsOf, percent, seconds, seriesLink, symbolOf, venueOf } from "./format.js";
import { statusBadge } from "./overview.js";
import { readPast, startOf } from "./past.js";
import { get, seriesPath } from "./service.js";

// For each span, in bars, how far the fan of one-minute candles goes.
const FAN_BARS = new Map([[120, 60], [360, 240], [1440, 1440], [4320, 1440]]);
const HORIZONS = [60, 240, 1440];
const SHOWN_ALERTS = 10;
const usual = { span: 1440, asLine: false };

const orNull = (answer) => answer.catch(() => null);

function outlook(series, steps) {
  const ahead = [...new Set([1, 5, 15, steps.length])].filter((k) => k && k <= steps.length);
  const time = (step) => lasting(seconds(step.time) - seconds(series.last_time));
  return ahead.length > 0 && table(["Ahead", "5% ", "Median ", "95% "], ahead.map((k) => [
    time(steps[k - 1]), ...["0.05", "0.5", "0.95"].map((level) => amount(steps[k - 1].quantiles[level]))]));
}

async function priceOutlook(id) {
  const [forecast, ...risks] = await Promise.all([
    get(seriesPath(id, "forecast"), { horizon: 1440, every: 60, extremes: true }),
    ...HORIZONS.map((horizon) => get(seriesPath(id, "risk"), { horizon }))]);
  const steps = HORIZONS.map((horizon) => forecast.steps[horizon / 60 - 1]);
  const price = (value) => amount(value && Number(value.toPrecision(5)));
  const row = (name, cells) => [el("span.measure", {}, name), ...cells];
  return [table(["", ...HORIZONS.map((horizon) => `${lasting(60 * horizon)} `)], [
    row("5% chance to touch ▲", steps.map((step) => price(step.high?.["0.95"]))),
    row("5% chance to end above", steps.map((step) => price(step.quantiles["0.95"]))),
    row("5% chance to end below", steps.map((step) => price(step.quantiles["0.05"]))),
    row("5% chance to touch ▼", steps.map((step) => price(step.low?.["0.05"]))),
    row("99% value at risk, long", risks.map((risk) => percent(risk.value_at_risk.long))),
    row("99% value at risk, short", risks.map((risk) => percent(risk.value_at_risk.short))),
  ]), forecast.caution && el("p.caution", {}, forecast.caution)];
}

// The moves of the alerts at `time` if there are any, or else of all.
function alertedMoves(alerts, time) {
  const moved = alerts.filter((alert) => alert.move);
  const named = moved.filter((alert) => seconds(alert.time) === time);
  return (named.length ? named : moved).map((alert) => ({ ...alert.move, until: alert.time }));
}

export class SeriesView {
  #chart = new Chart();
  #heading = el("div.bar");
  #tabs = el("div");
  #choices = el("div.choices");
  #facts = el("div.facts");
  #alerts = el("div");
  #loaded = null;
  #missing = el("div");
  #page = el("div", { hidden: true });

  constructor(state, id, query) {
    [this.state, this.id] = [state, id];
    const at = new Date(query.get("at") ?? NaN);
    this.at = at.getUTCFullYear() > 1000 && at.getUTCFullYear() < 9000 ? at / 1000 : null;
    this.view = this.at == null ? usual : { ...usual, span: 120 };
    this.rules = new Rules(state, id);
    this.silence = new SilenceButton(state, { series: [isPrice(id) ? id.replace(/price$/, "*") : id] });
    this.#page.append(
      el("section.card", {}, this.#heading, this.#tabs, el("div.bar", {}, this.#choices, this.silence.node), this.#chart.node, this.#facts),
      card("Rules", this.rules.node), card("Its alerts", this.#alerts));
    this.node = el("div", {}, this.#missing, this.#page);
  }

  close() {
    this.#chart.close();
  }

  async refresh() {
    const series = this.state.series.find((each) => each.id === this.id);
    this.#page.hidden = !series;
    if (!series) return this.#lookUp();
    fill(this.#missing);
    this.silence.draw();
    const related = this.state.series.filter(({ coin }) => coin && coin === series.coin).map(({ id }) => id);
    this.#drawHeading(series, related);
    const levels = (await this.rules.refresh()).flatMap((rule) => rule.above ?? rule.below ?? []);
    const { span, asLine } = this.view;
    const version = [series.last_time, series.status, span, asLine, levels].join();
    if (version === this.#loaded) return;

    const isReady = series.progress >= 1;
    const seesFar = related.length > 0 && series.interval_s === 60 && ["price", "volume"].includes(partsOf(this.id).metric);
    const horizon = seesFar ? FAN_BARS.get(span) : series.interval_s >= 3600 ? 24 : Math.min(60, span / 4);
    const hasFan = isReady && this.at == null;
    const from = this.at == null ? null : this.at - 0.75 * span * (series.interval_s ?? 60);
    const ahead = Promise.all([
      isReady ? orNull(get(seriesPath(this.id, "forecast"), { horizon, every: Math.ceil(horizon / 120), quantiles: FAN })) : null,
      isReady && seesFar && isPrice(this.id) ? orNull(priceOutlook(this.id)) : null,
    ]);
    const [past, record, alerts, ticker] = await Promise.all([
      readPast(series, { bars: span, from, asLine, width: this.#chart.node.clientWidth * span / (span + hasFan * horizon) }),
      get(seriesPath(this.id, "calibration")),
      get("alerts", { series: this.id, latest: true, limit: 1000 }),
      isPrice(this.id) ? get("market", { series: this.id }) : null,
    ]);
    this.ticker = ticker?.items[0];
    this.isGone = this.at != null && !(startOf(past) <= this.at);
    this.#drawHeading(series, related);
    this.#drawAlerts(series, alerts.items);
    const picture = { name: label(this.id), ...past, alerts: alerts.items, moves: alertedMoves(alerts.items, this.at), levels };
    // A service's first forecast can take seconds, which the past need not wait for.
    if (!this.#loaded) this.#chart.show(picture);
    const [forecast, risk] = await ahead;
    const steps = forecast?.steps ?? [];
    this.#loaded = version;
    this.#chart.show({ ...picture, steps: hasFan ? steps : [] });
    this.#drawFacts(series, record, forecast, risk ?? outlook(series, steps));
  }

  #drawAlerts(series, alerts) {
    const distance = (alert) => Math.abs(seconds(alert.time) - (this.at ?? seconds(series.last_time)));
    const nearest = alerts.toSorted((a, b) => distance(a) - distance(b)).slice(0, SHOWN_ALERTS);
    fill(this.#alerts, alertList(nearest.sort((a, b) => seconds(b.time) - seconds(a.time))));
  }

  // The service knows loose names such as `btc`, and the nearest to a slip.
  async #lookUp() {
    try {
      const { id } = await get(`series/${encodeURIComponent(this.id)}`);
      if (id !== this.id && this.node.isConnected) location.replace(seriesLink(id, this.at && iso(this.at)));
    } catch (error) {
      fill(this.#missing, el("section.card", {}, note(error.message), el("p", {}, link("#/series", "All series"))));
    }
  }

  #drawHeading(series, related) {
    const over = (share, span) => share != null && el("span.change", {}, change(share), el("span.muted", {}, ` ${span}`));
    fill(this.#heading, el("h1", {}, related.length && isPrice(this.id) ? coinName(symbolOf(this.id)) : label(this.id), el("span.price", {}, amount(series.last_value)),
      over(this.ticker?.change_1h, "1 h"), over(this.ticker?.change_24h, "24 h"), series.status !== "ready" && statusBadge(series)));
    const tab = (id) => el("a", { href: seriesLink(id), "data-key": id, "aria-current": id === this.id ? "page" : null },
      `${venueOf(id)} ${partsOf(id).metric.replaceAll("_", " ")}`);
    fill(this.#tabs, related.length > 1 && el("p.chips", {}, related.map(tab)),
      this.at != null && el("p.around", {}, `Around ${moment(iso(this.at))} UTC. `,
        this.isGone && "The stored history does not hold that time. ", link(seriesLink(this.id), "Go to now")));
    const button = (text, name, value) => {
      const onclick = () => {
        this.view[name] = name === "asLine" ? !this.view.asLine : value;
        this.#chart.unzoom();
        this.state.redraw();
      };
      return el("button", { "data-key": text, "aria-pressed": this.view[name] === value, onclick }, text);
    };
    fill(this.#choices, [...FAN_BARS.keys()].map((bars) => button(series.interval_s ? lasting(bars * series.interval_s) : bars, "span", bars)),
      isPrice(this.id) && button("Line", "asLine", true));
  }

  #drawFacts(series, record, forecast, ahead) {
    const band = record.coverage.find((each) => each.promised === 0.9);
    const fact = (name, ...value) => [el("dt", {}, name), el("dd", {}, value)];
    fill(this.#facts, ahead && el("div", {}, ahead), el("dl", {},
      fact("As of", `${moment(series.last_time)} UTC `, forecast?.stale && badge("stale")),
      series.reason && fact("Status", series.reason),
      fact("Model", forecast?.model_name ? `${forecast.model} (${forecast.model_name})` : series.forecaster),
      band.observations > 0 && fact("90% band", `held ${percent(band.achieved)} of ${band.observations.toLocaleString("en")} values, one step ahead`),
      series.afca && fact("Own moves", series.afca.reason ?? `AF-CA is ${series.afca.status}`)));
  }
}
