// The page's frame: its state, the routes, and what keeps them current.
import { RulesView, SilencesView, WatchlistView } from "./control-views.js";
import { el, fill, link } from "./dom.js";
import { alertList, incidentList, worstFirst } from "./events.js";
import { placeOf } from "./format.js";
import { IncidentView, IncidentsView } from "./incident-views.js";
import { AllSeriesView, MarketView } from "./market-view.js";
import { SeriesView } from "./series-view.js";
import { follow, get, getAll } from "./service.js";
import { CalibrationView, SystemView, feedBadge } from "./trust-views.js";

const SHOWN_ALERTS = 30;
const SHOWN_INCIDENTS = 6;
const VIEWS = new Map(Object.entries({
  series: AllSeriesView, incidents: IncidentsView, rules: RulesView, silences: SilencesView,
  watchlist: WatchlistView, calibration: CalibrationView, system: SystemView,
}));
const DETAILS = new Map(Object.entries({ series: SeriesView, incidents: IncidentView }));
const byId = (id) => document.getElementById(id);
const sleep = (time) => new Promise((resolve) => setTimeout(resolve, time));

const state = { status: null, series: [], incidents: [], open: [], silences: [], alerts: [], redraw };
const troubles = { service: null, stream: null, view: null, gap: null };
let view = null;
let drawing = Promise.resolve();
let isFrameDue = false;

function route() {
  const { name, id, query } = placeOf(location.hash);
  const View = (id ? DETAILS : VIEWS).get(name) ?? MarketView;
  view?.close?.();
  view = new View(state, id, query);
  troubles.view = null;
  drawing = Promise.resolve(); // The new view does not wait for the old one's answers.
  byId("view").replaceChildren(view.node);
  const section = VIEWS.has(name) && name !== "series" ? name : "";
  for (const tab of document.querySelectorAll("nav a")) tab.ariaCurrent = tab.hash === `#/${section}` ? "page" : null;
  document.querySelector("nav [aria-current]").scrollIntoView({ block: "nearest" });
  redraw();
}

// One refresh at a time, so that a slow answer cannot overwrite a newer one.
function redraw() {
  drawing = drawing.then(async () => {
    if (!state.status) return;
    const asked = view;
    const trouble = await asked.refresh().then(() => null, (error) => error.message);
    if (asked === view) troubles.view = trouble;
    drawFrame();
  });
  return drawing;
}

function drawNews() {
  isFrameDue = false;
  view.drawNews?.();
  drawFrame();
}

function drawFrame() {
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
  fill(byId("incidents"), incidentList(incidents.slice(0, SHOWN_INCIDENTS)),
    incidents.length > SHOWN_INCIDENTS && el("p", {}, link("#/incidents", "All incidents")));
  // Alerts arrive shard by shard and detector by detector, which is not quite the order of time.
  fill(byId("alerts"), alertList(alerts.toReversed().sort((a, b) => Date.parse(b.time) - Date.parse(a.time))));
  const serious = state.open.filter((incident) => incident.severity !== "info").length;
  document.title = serious ? `(${serious}) tickwatch` : "tickwatch";
}

function hear(message) {
  if (message.type === "heartbeat") return;
  if (message.type === "gap") troubles.gap = "Some alerts from while this page was away are no longer stored.";
  if (message.type === "alert") {
    state.alerts = [...state.alerts, message].slice(-SHOWN_ALERTS);
  }
  if (message.type === "incident") {
    const update = (incidents, stays) => [...(stays ? [message] : []), ...incidents.filter(({ id }) => id !== message.id)];
    state.incidents = update(state.incidents, message.status !== "merged")
      .sort((a, b) => Date.parse(b.opened) - Date.parse(a.opened)).slice(0, SHOWN_INCIDENTS + 1);
    state.open = update(state.open, message.status === "open").sort(worstFirst);
  }
  if (!isFrameDue) setTimeout(drawNews, 100);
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
      const [status, series, incidents, open, silences] = await Promise.all([
        get("status"), getAll("series"), get("incidents", { limit: SHOWN_INCIDENTS + 1 }),
        get("incidents", { status: "open", limit: 500 }), get("silences")]);
      Object.assign(state, { status, series, incidents: incidents.items, open: open.items.sort(worstFirst), silences: silences.items });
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
    await sleep((2000 + 5 * state.series.length) * (document.hidden ? 10 : 1));
  }
}

addEventListener("hashchange", () => {
  route();
  byId("view").focus({ preventScroll: true });
  scrollTo(0, 0);
});
route();
poll();
