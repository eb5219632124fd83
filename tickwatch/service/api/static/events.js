// Incidents and alerts, as the dashboard and the report show them.
import { badge, el, link, note, table } from "./dom.js";
import { count, incidentLink, label, moment, odds, seriesLink, signed } from "./format.js";

export const SEVERITIES = ["info", "warning", "critical"];
export const atLeast = (least) => (event) => SEVERITIES.indexOf(event.severity) >= SEVERITIES.indexOf(least);
const DETECTORS = { lookout: "sudden", scusum: "sustained", afca: "own move" };

const titleOf = (incident) => (incident.subject ? label(`${incident.subject}:`).trim() : "Whole market");
const arrow = (event) => el(`span.${event.direction}`, { "aria-label": event.direction }, event.direction === "up" ? "▲" : "▼");

export function incidentList(incidents) {
  if (!incidents.length) return note("No incidents.");
  return el("ul.events", {}, incidents.map((incident) => el(`li.${incident.severity}.${incident.status}`, {},
    link(incidentLink(incident.id),
      el("span.heading", {}, arrow(incident), el("strong", {}, titleOf(incident)), badge(incident.severity),
        incident.status === "open" && badge("ongoing"), el("time", {}, moment(incident.opened))),
      el("span", {}, incident.message)))));
}

export function alertList(alerts) {
  if (!alerts.length) return note("No alerts.");
  return el("ul.events", {}, alerts.map((alert) => el(`li.${alert.severity}`, { "data-alert": alert.id },
    el("a", { href: seriesLink(alert.series), "data-key": alert.id },
      el("span.heading", {}, badge(alert.severity), DETECTORS[alert.detector], el("time", {}, moment(alert.time))),
      el("span", {}, alert.message)))));
}

export function alertTable(alerts) {
  return table(["Time, UTC", "Severity", "Kind", "What happened", "Chance "], alerts.map((alert) => [
    el("time", {}, moment(alert.time)), badge(alert.severity), DETECTORS[alert.detector],
    el("a.prose", { href: seriesLink(alert.series), "data-key": alert.id }, alert.message), odds(alert.probability)]));
}

export function incidentSummary(incident) {
  const end = incident.resolved ? `to ${moment(incident.resolved)}` : "on";
  return [
    el("h1", {}, arrow(incident), titleOf(incident), badge(incident.severity), incident.status === "open" && badge("ongoing")),
    el("p.lead", {}, incident.message),
    note(`From ${moment(incident.opened)} ${end}, UTC. ${count(incident.alert_count, "alert")}; the rarest is ${odds(incident.probability)}.`),
    incident.merged_into && el("p", {}, link(incidentLink(incident.merged_into), "It became part of a market-wide incident.")),
    el("p.chips", {}, incident.leaders.map((leader) => link(seriesLink(`binance:${leader.symbol}:price`),
      `${leader.symbol} `, el(`span.${leader.move > 0 ? "up" : "down"}`, {}, signed(leader.move))))),
  ];
}

// The series that tells an incident's story best.
export function leadSeries(incident) {
  return incident.leaders.length ? `binance:${incident.leaders[0].symbol}:price` : incident.series[0];
}
