// The views that tell whether to trust the rest: the track record, the feeds and the models.
import { calibrationTables } from "./calibration.js";
import { badge, card, el, fill, link, note, table } from "./dom.js";
import { isPrice, moment, odds, partsOf, percent } from "./format.js";
import { get, seriesPath } from "./service.js";

// Each pattern with its title. A venue's metrics are judged apart, and any other source as a whole.
function groupsOf(series) {
  const venues = new Set(series.filter(({ id }) => isPrice(id)).map(({ id }) => partsOf(id).source));
  return [...new Map(series.map(({ id }) => {
    const { source, metric } = partsOf(id);
    if (venues.has(source)) return [`${source}:*:${metric}`, `${source} ${metric.replaceAll("_", " ")}`];
    return [`${source}:*`, source === "custom" ? "Your series" : source];
  }))];
}

export class CalibrationView {
  node = el("div");

  constructor(state) {
    this.state = state;
  }

  async refresh() {
    const groups = groupsOf(this.state.series);
    const records = await Promise.all(groups.map(([pattern]) => get(seriesPath(pattern, "calibration"))));
    fill(this.node,
      el("section.card", {}, el("h1", {}, "Promised beside achieved"),
        note("Every forecast and probability was made before its value was known. The counts run from each series' start. A crash moves all coins at once, so a short record with one in it shows too many.")),
      groups.map(([, title], k) => card(title, calibrationTables(records[k]))));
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
        note(`Series: ${tally((each) => each.status)}.`), el("p", {}, link("#/series", "All series"))),
      card("Models",
        table(["Name", "Kind", "From", "State"], models.map((model) => [
          model.name, model.card?.kind ?? "–", model.pretrained ? "the package" : "the models folder",
          model.error ? el("span.prose", {}, badge("stale", "refused"), ` ${model.error}`) : badge("ready", "loaded")])),
        note(`Forecasters in use: ${tally((each) => each.forecaster)}.`)),
      card("Severities",
        table(["Severity", "Rarer than "], Object.entries(status.severities).map(([name, share]) => [badge(name), odds(share)])),
        note("Unless SEVERITY_BY is rarity, a price's severity also depends on the size of its move."),
        el("p", {}, `tickwatch ${status.version} · `, el("a", { href: "docs" }, "API reference"))));
  }
}
