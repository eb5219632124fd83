// The page of `tickwatch replay --report`, drawn from the data that it holds.
import { calibrationTables } from "./calibration.js";
import { Chart } from "./chart.js";
import { badge, card, el, fill, note, table } from "./dom.js";
import { alertTable, atLeast, incidentList, incidentSummary, leadSeries, movesOf } from "./events.js";
import { label, placeOf, rough, seconds } from "./format.js";
import { NAME, Overview } from "./overview.js";

const report = JSON.parse(document.getElementById("data").textContent);
const chart = new Chart();
const [heading, details, listed] = [el("div"), el("div"), el("div")];
const shown = el("section.card", { tabindex: -1 }, heading, chart.node, details);
const overview = new Overview("All series", [
  NAME,
  { title: "Alerts", by: (s) => s.alerts, cell: (s) => s.alerts, style: "number", falling: true },
  { title: "Model", by: (s) => s.forecaster, cell: (s) => s.forecaster },
]);

function volumes() {
  const daily = (n) => (report.days ? rough(n / report.days) : "–");
  return table(["At least", "Alerts ", "a day ", "Incidents ", "a day ", "Notifications ", "a day "],
    report.volumes.map(({ severity, alerts, incidents, messages }) => (
      [badge(severity), ...[alerts, incidents, messages].flatMap((n) => [n.toLocaleString("en"), daily(n)])])));
}

function listIncidents(least) {
  fill(listed, incidentList(report.incidents.filter(atLeast(least))));
}

function showChosen() {
  const { name: kind, id: name } = placeOf(location.hash);
  const incident = kind === "incidents" && report.incidents.find(({ id }) => id === name);
  const id = incident ? leadSeries(incident) : name;
  const series = report.series.find((each) => each.id === id) ?? (id ? null : report.series[0]);
  const alerts = report.alerts.filter((alert) => alert.series === series?.id);
  let past = series?.past ?? [];
  if (incident) {
    const place = (time) => past.findLastIndex((row) => row[0] <= seconds(time));
    const first = Math.min(place(incident.opened), place(incident.move?.since ?? incident.opened));
    past = past.slice(Math.max(first - 60, 0), place(incident.resolved ?? incident.updated) + 60);
  }
  const own = incident && report.alerts.filter((alert) => [incident.id, ...incident.absorbed].includes(alert.incident));
  fill(heading, incident && incidentSummary(incident), el(incident ? "h2" : "h1", {}, series ? label(series.id) : "No chart of this series"));
  fill(details, incident && alertTable(own));
  chart.unzoom();
  chart.show({ name: series ? label(series.id) : "", past, steps: incident ? [] : series?.steps, alerts, moves: incident ? movesOf(incident, { past }) : [] });
  overview.show(report.series, series?.id);
}

const least = el("select", { "aria-label": "Least severity", onchange: () => listIncidents(least.value) },
  report.volumes.map(({ severity }) => el("option", { value: severity }, `${severity} and above`)));
document.getElementById("view").append(
  card("Summary", report.lines.map(note)),
  shown,
  card("What each severity would have sent", volumes(), note("A target is notified when an incident opens, escalates and resolves.")),
  card("Promised beside achieved", calibrationTables(report.calibration)),
  overview.node);
document.querySelector("aside").append(el("section.card", {}, el("div.bar", {}, el("h2", {}, "Incidents"), least), listed));
addEventListener("hashchange", () => {
  showChosen();
  shown.focus({ preventScroll: true });
  shown.scrollIntoView();
});
listIncidents("info");
showChosen();
