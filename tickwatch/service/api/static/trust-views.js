// The views that tell whether to trust the rest: the track record, the feeds and the models.
import { calibrationTables } from "./calibration.js";
import { badge, card, el, fill, note, table } from "./dom.js";
import { moment, odds, percent } from "./format.js";
import { get, seriesPath } from "./service.js";

const GROUPS = [
  ["Prices", "binance:", ":price"], ["Volumes", "binance:", ":volume"],
  ["Bitcoin", "bitcoin:", ""], ["Ethereum", "ethereum:", ""], ["Your series", "custom:", ""],
];

export class CalibrationView {
  node = el("div");

  constructor(state) {
    this.state = state;
  }

  async refresh() {
    const groups = GROUPS.filter(([, source]) => this.state.series.some(({ id }) => id.startsWith(source)));
    const records = await Promise.all(groups.map(([, source, metric]) => get(seriesPath(`${source}*${metric}`, "calibration"))));
    fill(this.node,
      el("section.card", {}, el("h1", {}, "Promised beside achieved"),
        note("Every forecast and probability was made before its value was known. The counts run from each series' start. A crash moves all coins at once, so a short record with one in it shows too many.")),
      groups.map(([title], k) => card(title, calibrationTables(records[k]))));
  }
}

export const feedBadge = ({ state, progress }) => badge(
  { live: "ready", down: "stale" }[state] ?? "warming",
  state.replace("_", " ") + (progress == null || state === "live" ? "" : ` ${percent(progress, 0)}`));

export class SystemView {
  node = el("div");

  constructor(state) {
    this.state = state;
  }

  async refresh() {
    const models = (await get("models")).items;
    const { status, series } = this.state;
    const tally = (by) => Object.entries(Object.groupBy(series, by))
      .map(([name, group]) => `${group.length.toLocaleString("en")} ${name}`).join(", ") || "none";
    fill(this.node,
      card("Feeds",
        table(["Feed", "State", "Its clock, UTC", "Reconnects ", "Detail"],
          status.feeds.map((feed) => [feed.name, feedBadge(feed), moment(feed.time), feed.reconnects, el("span.prose", {}, feed.detail)])),
        note(`Series: ${tally((each) => each.status)}.`)),
      card("Models",
        table(["Name", "Kind", "From", "State"], models.map((model) => [
          model.name, model.card?.kind ?? "–", model.pretrained ? "the package" : "the models folder",
          model.error ? el("span.prose", {}, badge("stale", "refused"), ` ${model.error}`) : badge("ready", "loaded")])),
        note(`Forecasters in use: ${tally((each) => each.forecaster)}.`)),
      card("Severities",
        table(["Severity", "Rarer than "], Object.entries(status.severities).map(([name, chance]) => [badge(name), odds(chance)])),
        el("p", {}, `tickwatch ${status.version} · `, el("a", { href: "docs" }, "API reference"))));
  }
}
