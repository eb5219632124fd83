// The page's frame: its state, the routes, and what keeps them current.
import { el, fill, link } from "./dom.js";
import { alertList, incidentList } from "./events.js";
import { IncidentView, IncidentsView } from "./incident-views.js";
import { SeriesView } from "./series-view.js";
import { follow, get, getAll } from "./service.js";
import { CalibrationView, SystemView, feedBadge } from "./trust-views.js";

const SHOWN_ALERTS = 30;
const SHOWN_INCIDENTS = 6;
const byId = (id) => document.getElementById(id);
const sleep = (time) => new Promise((resolve) => setTimeout(resolve, time));

const state = { status: null, series: [], incidents: [], alerts: [], redraw };
const troubles = { service: null, stream: null, view: null, gap: null };
let view = null;
let drawing = Promise.resolve();
let isFrameDue = false;

function route() {
  const [, name, ...rest] = location.hash.split("/");
  let id = rest.join("/");
  try {
    id = decodeURIComponent(id);
  } catch {} // A stray % is meant as it is.
  const View = { incidents: id ? IncidentView : IncidentsView, calibration: CalibrationView, system: SystemView }[name] ?? SeriesView;
  view?.close?.();
  view = new View(state, id || undefined);
  byId("view").replaceChildren(view.node);
  for (const tab of document.querySelectorAll("nav a")) {
    tab.ariaCurrent = tab.hash === `#/${name || "series"}` ? "page" : null;
  }
  redraw();
}

// One refresh at a time, so that a slow answer cannot overwrite a newer one.
function redraw() {
  drawing = drawing.then(async () => {
    if (!state.status) return;
    troubles.view = await view.refresh().then(() => null, (error) => error.message);
    drawFrame();
  });
  return drawing;
}

function drawFrame() {
  isFrameDue = false;
  const { status, incidents, alerts } = state;
  const trouble = troubles.service ?? troubles.stream ?? troubles.view;
  const down = (status?.feeds ?? []).filter((feed) => feed.state === "down");
  fill(byId("banners"),
    status?.simulated && el("p.banner", {}, status.simulated),
    [trouble, troubles.gap, ...down.map((feed) => `The ${feed.name} feed is down. ${feed.detail}`)]
      .map((text) => text && el("p.banner.trouble", {}, text)));
  document.body.classList.toggle("offline", Boolean(troubles.service));
  fill(byId("feeds"), !troubles.service && status?.feeds.map((feed) => (
    el("a", { href: "#/system", "data-key": feed.name, title: feed.detail }, feed.name, feedBadge(feed)))));
  const open = incidents.filter((incident) => incident.status === "open");
  const pressing = [...open.toSorted((a, b) => a.probability - b.probability), ...incidents.filter((each) => !open.includes(each))];
  fill(byId("incidents"), incidentList(pressing.slice(0, SHOWN_INCIDENTS)),
    incidents.length > SHOWN_INCIDENTS && el("p", {}, link("#/incidents", "All incidents")));
  fill(byId("alerts"), alertList(alerts.toReversed()));
  const serious = open.filter((incident) => incident.severity !== "info").length;
  document.title = serious ? `(${serious}) tickwatch` : "tickwatch";
}

function hear(message) {
  if (message.type === "heartbeat") return;
  if (message.type === "gap") troubles.gap = "Some alerts from while this page was away are no longer stored.";
  if (message.type === "alert") {
    state.alerts = [...state.alerts, message].slice(-SHOWN_ALERTS);
    view.hear?.(message);
  }
  if (message.type === "incident") {
    const others = state.incidents.filter((incident) => incident.id !== message.id);
    state.incidents = message.status === "merged" ? others : [message, ...others].slice(0, 100);
  }
  if (!isFrameDue) setTimeout(drawFrame, 100);
  isFrameDue = true;
}

function noteConnection(isConnected) {
  troubles.stream = isConnected ? null : "The alert stream is reconnecting. No alert will be missed.";
  drawFrame();
}

async function poll() {
  let isFollowing = false;
  for (;;) {
    try {
      const [status, series, incidents] = await Promise.all([get("status"), getAll("series"), get("incidents", { limit: 100 })]);
      Object.assign(state, { status, series, incidents: incidents.items });
      if (!isFollowing) {
        const latest = await get("alerts", { latest: true, limit: SHOWN_ALERTS });
        state.alerts = latest.items;
        follow(latest.cursor, hear, noteConnection);
        isFollowing = true;
      }
      troubles.service = null;
      await redraw();
    } catch (error) {
      troubles.service = `The service does not answer, so this page is out of date. Retrying. (${error.message})`;
      drawFrame();
    }
    await sleep((1000 + state.series.length) * (document.hidden ? 10 : 1));
  }
}

addEventListener("hashchange", () => {
  route();
  byId("view").focus({ preventScroll: true });
  scrollTo(0, 0);
});
route();
poll();
