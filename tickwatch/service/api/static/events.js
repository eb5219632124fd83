// Incidents and alerts, as the dashboard and the report show them.
import { badge, el, link, note, table } from "./dom.js";
import { count, incidentLink, isPrice, iso, label, moment, odds, partsOf, seconds, seriesLink, signed, symbolOf } from "./format.js";

export const SEVERITIES = ["info", "warning", "critical"];
export const atLeast = (least) => (event) => SEVERITIES.indexOf(event.severity) >= SEVERITIES.indexOf(least);
const kindOf = (alert) => alert.kind.replaceAll("_", " ");
const rankOf = (event) => SEVERITIES.indexOf(event.severity);
const sizeOf = (event) => Math.abs(event.move?.change ?? 0);
export const worstFirst = (a, b) => rankOf(b) - rankOf(a) || (b.scope === "market") - (a.scope === "market")
  || sizeOf(b) - sizeOf(a) || a.probability - b.probability;

export const titleOf = (incident) => incident.title || (incident.subject ? label(`${incident.subject}:`).trim() : "Whole market");
export const arrow = (event) => el(`span.${event.direction}`, { "aria-label": event.direction }, event.direction === "up" ? "▲" : "▼");

export function incidentList(incidents) {
  if (!incidents.length) return note("No incidents.");
  return el("ul.events", {}, incidents.map((incident) => el(`li.${incident.severity}.${incident.status}`, {},
    link(incidentLink(incident.id),
      el("span.heading", {}, badge(incident.severity), incident.status === "open" && badge("ongoing"),
        incident.silenced && badge("unknown", "silenced"), el("time", {}, moment(incident.opened))),
      el("strong", {}, arrow(incident), " ", titleOf(incident)), el("span.text", {}, incident.message)))));
}

export function alertList(alerts) {
  if (!alerts.length) return note("No alerts.");
  return el("ul.events", {}, alerts.map((alert) => el(`li.${alert.severity}`, { "data-alert": alert.id },
    el("a", { href: seriesLink(alert.series, alert.time), "data-key": alert.id },
      el("span.heading", {}, badge(alert.severity), kindOf(alert), alert.silenced && badge("unknown", "silenced"), el("time", {}, moment(alert.time))),
      el("span.text", {}, alert.message)))));
}

export function alertTable(alerts) {
  return table(["Time, UTC", "Severity", "Kind", "What happened", "Chance "], alerts.map((alert) => [
    el("time", {}, moment(alert.time)), badge(alert.severity), kindOf(alert),
    el("a.prose", { href: seriesLink(alert.series, alert.time), "data-key": alert.id }, alert.message), alert.kind === "rule" ? "–" : odds(alert.probability)]));
}

export function incidentSummary(incident) {
  const end = incident.resolved ? `to ${moment(incident.resolved)}` : "on";
  return [
    el("h1", {}, el("span", {}, arrow(incident), " ", titleOf(incident)), badge(incident.severity), incident.status === "open" && badge("ongoing")),
    el("p.lead", {}, incident.message),
    note(`From ${moment(incident.opened)} ${end}, UTC. ${count(incident.alert_count, "alert")}; the rarest is ${odds(incident.probability)}.`),
    incident.merged_into && el("p", {}, link(incidentLink(incident.merged_into), "It became part of a market-wide incident.")),
    leaderChips(incident),
  ];
}

export const change = (share, decimals) => (share == null ? "–" : el(share < 0 ? "span.down" : "span.up", {}, signed(share, decimals)));

export const leaderChips = (incident) => incident.leaders.length > 1 && el("p.chips", {}, incident.leaders.map((leader) => (
  link(seriesLink(priceOf(incident, leader.symbol)), `${leader.symbol} `, change(leader.move)))));

// A leader names only its symbol. Its venue is that of the incident's series.
function priceOf(incident, symbol) {
  const prices = incident.series.filter(isPrice);
  const bare = (name) => name.replace(/^1000+/, "");
  return prices.find((id) => [partsOf(id).subject, symbolOf(id)].includes(symbol))
    ?? prices.find((id) => bare(symbolOf(id)) === bare(symbol))
    ?? `${partsOf(incident.subject ?? incident.series[0]).source}:${symbol}:price`;
}

// The series that tells an incident's story best.
export function leadSeries(incident) {
  if (incident.scope !== "market" && !incident.move) return incident.series[0];
  return incident.leaders.length ? priceOf(incident, incident.leaders[0].symbol) : incident.series[0];
}

// An incident's move, for the chart of its lead series. It ends where that chart goes furthest.
export function movesOf({ move, leaders, resolved }, { past, candles }) {
  if (!move || Math.abs((leaders[0]?.move ?? move.change) - move.change) > 1e-6) return [];
  const [since, end] = [seconds(move.since), resolved ? seconds(resolved) : Infinity];
  const points = past ?? candles.map((candle) => [seconds(candle.time), move.change < 0 ? candle.low : candle.high]);
  const [furthest] = points.filter(([time]) => time >= since && time <= end).sort((a, b) => move.change * (b[1] - a[1]));
  return [{ ...move, until: furthest ? iso(furthest[0]) : move.since }];
}
