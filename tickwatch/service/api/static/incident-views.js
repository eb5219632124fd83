import { Chart } from "./chart.js";
import { card, el, fill, note } from "./dom.js";
import { SEVERITIES, alertTable, incidentList, incidentSummary, leadSeries } from "./events.js";
import { count, label, seconds } from "./format.js";
import { rowsOf } from "./series-view.js";
import { get, seriesPath } from "./service.js";

const MOST_ALERTS = 300;

export class IncidentsView {
  #list = el("div");
  #limit = 100;

  constructor(state) {
    this.state = state;
    this.severity = el("select", { "aria-label": "Least severity", onchange: state.redraw },
      SEVERITIES.map((value) => el("option", { value }, `${value} and above`)));
    this.node = el("section.card", {}, el("div.bar", {}, el("h1", {}, "Incidents"), this.severity), this.#list);
  }

  async refresh() {
    const page = await get("incidents", { severity: this.severity.value, limit: this.#limit });
    const more = () => {
      this.#limit = Math.min(2 * this.#limit, 10_000);
      this.state.redraw();
    };
    fill(this.#list, incidentList(page.items), page.next && el("button.more", { "data-key": "more", onclick: more }, "Show older"));
  }
}

export class IncidentView {
  #chart = new Chart();
  #summary = el("div");
  #title = el("h2");
  #alerts = el("div");
  #isOver = false;

  constructor(state, id) {
    [this.state, this.id] = [state, id];
    this.node = el("div", {}, el("section.card", {}, this.#summary, this.#title, this.#chart.node), card("Its alerts", this.#alerts));
  }

  close() {
    this.#chart.close();
  }

  async refresh() {
    if (this.#isOver) return;
    const incident = await get(`incidents/${encodeURIComponent(this.id)}`, { limit: 2000 });
    fill(this.#summary, incidentSummary(incident));
    fill(this.#alerts, alertTable(incident.alerts.slice(0, MOST_ALERTS)),
      incident.alert_count > MOST_ALERTS && note(`The first ${MOST_ALERTS} of ${count(incident.alert_count, "alert")}.`));
    const series = this.state.series.find((each) => each.id === leadSeries(incident));
    if (!series) return;
    const margin = 60 * (series.interval_s ?? 60);
    const iso = (time) => new Date(1000 * time).toISOString();
    const span = { from: iso(seconds(incident.opened) - margin), to: iso(seconds(incident.updated) + margin), limit: 5000 };
    const history = await get(seriesPath(series.id, "history"), span);
    fill(this.#title, label(series.id), !history.items.length && ": its history no longer reaches back this far");
    this.#chart.show(label(series.id), rowsOf(history), [], incident.alerts.filter((alert) => alert.series === series.id));
    this.#isOver = incident.status !== "open";
  }
}
