// Incidents: the open ones as cards, the list of all, and one with its alerts.
import { Chart } from "./chart.js";
import { SilenceButton } from "./controls.js";
import { badge, card, el, fill, link, note } from "./dom.js";
import { SEVERITIES, alertTable, arrow, atLeast, incidentList, incidentSummary, leadSeries, leaderChips, movesOf, titleOf } from "./events.js";
import { count, incidentLink, iso, label, moment, seconds, seriesLink } from "./format.js";
import { readPast, startOf } from "./past.js";
import { get } from "./service.js";

const MOST_ALERTS = 300;
const FIRST_CARDS = 4;
const MARGIN_BARS = 60;

// The chart of an incident's lead series, from an hour of bars before it to as many after.
class IncidentChart {
  #chart = new Chart();
  #caption = el("p.caption");
  #loaded = null;
  node = el("div", {}, this.#caption, this.#chart.node);

  close() {
    this.#chart.close();
  }

  async show(incident, all) {
    const series = all.find(({ id }) => id === leadSeries(incident));
    this.node.hidden = !series;
    if (!series?.last_time) return;
    const interval = series.interval_s ?? 60;
    const from = Math.min(seconds(incident.opened), seconds(incident.move?.since ?? incident.opened)) - MARGIN_BARS * interval;
    const to = Math.min(seconds(series.last_time), incident.resolved ? seconds(incident.resolved) + MARGIN_BARS * interval : Infinity);
    const version = [series.id, from, to, incident.alert_count].join();
    if (version === this.#loaded) return;
    const bars = Math.max(Math.round((to - from) / interval), 0) + 1;
    const [past, alerts] = await Promise.all([
      readPast(series, { bars, from, width: this.node.clientWidth }),
      get("alerts", { series: series.id, from: incident.opened, to: iso(seconds(incident.updated) + 1), latest: true, limit: MOST_ALERTS }),
    ]);
    this.#loaded = version;
    fill(this.#caption, link(seriesLink(series.id, incident.resolved && incident.opened), label(series.id)),
      !incident.resolved && el("time", {}, ` · since ${moment(incident.opened)} UTC`),
      !(startOf(past) <= seconds(incident.updated)) && ". Its history no longer reaches back this far");
    this.#chart.show({ name: label(series.id), ...past, alerts: alerts.items, moves: movesOf(incident, past) });
  }
}

class IncidentCard {
  #text = el("div");
  #leaders = el("div");
  chart = new IncidentChart();

  constructor(state, id) {
    this.silence = new SilenceButton(state, { incident: id });
    this.node = el("article", {}, this.#text, this.chart.node, el("div.bar", {}, this.#leaders, this.silence.node));
  }

  describe(incident) {
    this.node.className = `card incident ${incident.severity}`;
    fill(this.#text,
      el("h3", {}, arrow(incident), link(incidentLink(incident.id), titleOf(incident)), badge(incident.severity)),
      el("p.text", {}, incident.message));
    fill(this.#leaders, leaderChips(incident));
    this.silence.draw();
  }
}

// The open incidents, worst first. Those of severity `info` are shown only on request.
export class OpenIncidents {
  #cards = new Map();
  #grid = el("div.cards");
  #foot = el("div");
  #asked = 0;
  node = el("section", { "aria-label": "Open incidents" }, this.#grid, this.#foot);

  constructor(state) {
    this.state = state;
  }

  close() {
    for (const each of this.#cards.values()) each.chart.close();
  }

  async refresh() {
    const { open, series } = this.state;
    const serious = open.filter(atLeast("warning")).length;
    const shown = open.slice(0, Math.max(Math.min(serious, FIRST_CARDS), this.#asked));
    for (const [id, each] of this.#cards) {
      if (shown.some((incident) => incident.id === id)) continue;
      each.chart.close();
      each.node.remove();
      this.#cards.delete(id);
    }
    shown.forEach((incident, k) => {
      if (!this.#cards.has(incident.id)) this.#cards.set(incident.id, new IncidentCard(this.state, incident.id));
      const each = this.#cards.get(incident.id);
      each.describe(incident);
      // Moving a node takes the focus from it, so one that is in place stays.
      if (this.#grid.children[k] !== each.node) this.#grid.insertBefore(each.node, this.#grid.children[k] ?? null);
    });
    this.#drawFoot(serious, open.slice(shown.length));
    await Promise.all(shown.map((incident) => this.#cards.get(incident.id).chart.show(incident, series)));
  }

  #drawFoot(serious, hidden) {
    const more = () => {
      this.#asked = this.#cards.size + 2 * FIRST_CARDS;
      this.state.redraw();
    };
    const tally = Object.entries(Object.groupBy(hidden, (each) => each.severity)).map(([name, group]) => `${group.length} ${name}`);
    fill(this.#foot, (!serious || hidden.length > 0) && el("div.card.bar.calm", {},
      el("span", {}, serious ? "More are open." : "No warning or critical incident is open."),
      hidden.length > 0 && el("button", { "data-key": "more", onclick: more }, `Show ${tally.join(", ")}`)));
  }
}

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
    const page = await get("incidents", { severity: this.severity.value, status: "resolved", limit: this.#limit });
    const more = () => {
      this.#limit = Math.min(2 * this.#limit, 10_000);
      this.state.redraw();
    };
    fill(this.#list, incidentList([...this.state.open.filter(atLeast(this.severity.value)), ...page.items]),
      page.next && el("button.more", { "data-key": "more", onclick: more }, "Show older"));
  }
}

export class IncidentView {
  #chart = new IncidentChart();
  #summary = el("div");
  #alerts = el("div");
  #incident = null;

  constructor(state, id) {
    [this.state, this.id] = [state, id];
    this.silence = new SilenceButton(state, { incident: id });
    this.node = el("div", { hidden: true },
      el("section.card", {}, this.#summary, this.silence.node, this.#chart.node), card("Its alerts", this.#alerts));
  }

  close() {
    this.#chart.close();
  }

  async refresh() {
    if ((this.#incident?.status ?? "open") === "open") {
      const incident = this.#incident = await get(`incidents/${encodeURIComponent(this.id)}`, { limit: MOST_ALERTS });
      this.node.hidden = false;
      fill(this.#summary, incidentSummary(incident));
      fill(this.#alerts, alertTable(incident.alerts.toSorted((a, b) => seconds(a.time) - seconds(b.time))),
        incident.alert_count > MOST_ALERTS && note(`The first ${MOST_ALERTS} of ${count(incident.alert_count, "alert")}.`));
      this.silence.node.hidden = incident.status !== "open";
      this.silence.draw();
    }
    await this.#chart.show(this.#incident, this.state.series);
  }
}
