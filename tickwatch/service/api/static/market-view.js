// The first page: open incidents, then every coin, then the series that are no coin's.
import { badge, el, link, svg } from "./dom.js";
import { SEVERITIES, change } from "./events.js";
import { amount, coinName, isPrice, odds, partsOf, seriesLink, symbolOf, venueOf } from "./format.js";
import { OpenIncidents } from "./incident-views.js";
import { LIVE_COLUMNS, Overview, statusBadge, surprise } from "./overview.js";
import { getAll } from "./service.js";

const turnover = new Intl.NumberFormat("en", { notation: "compact", maximumSignificantDigits: 3 });

function sparkline({ sparkline: values = [] }) {
  const known = values.filter((value) => value != null);
  if (known.length < 2) return null;
  const [low, high] = [Math.min(...known), Math.max(...known)];
  const points = values.flatMap((value, k) => (value == null ? [] : `${k},${(19 - 18 * (value - low) / (high - low || 1)).toFixed(1)}`));
  const look = { class: `sparkline ${known.at(-1) < known[0] ? "down" : "up"}`, "aria-hidden": true };
  return svg("svg", { viewBox: `0 0 ${values.length - 1} 20`, preserveAspectRatio: "none", ...look }, svg("polyline", { points: points.join(" ") }));
}

function name(coin) {
  return [link(seriesLink(coin.id), coin.name),
    coin.venues.length > 1 && el("span.venues", {}, coin.venues.map((id) => link(seriesLink(id), venueOf(id))))];
}

// An open incident outranks the last bar, which can be calm in the middle of a crash.
function unusual(coin) {
  if (coin.rank >= 0) return [badge(SEVERITIES[coin.rank]), coin.score >= 2 && el("span.wide", {}, " ", odds(10 ** -coin.score))];
  return coin.status === "ready" ? surprise(coin) : statusBadge(coin);
}

const TURNOVER = { title: "Turnover", hint: "Over a day, in the quote currency", by: (c) => c.turnover_24h, cell: (c) => (c.turnover_24h == null ? "–" : turnover.format(c.turnover_24h)), style: "number wide", falling: true };
const COLUMNS = [
  { title: "Coin", by: (c) => c.name, cell: name },
  { title: "Price", by: (c) => c.last_value, cell: (c) => amount(c.last_value), style: "number", falling: true },
  { title: "1 h", by: (c) => c.change_1h, cell: (c) => change(c.change_1h), style: "number", falling: true },
  { title: "24 h", by: (c) => c.change_24h, cell: (c) => change(c.change_24h), style: "number", falling: true },
  { title: "Day", cell: sparkline, style: "trend" },
  TURNOVER,
  { title: "Unusual", hint: "Its open incident, and how rare its last bar was", by: (c) => 1000 * c.rank + (c.score ?? 0), cell: unusual, style: "trend", falling: true },
];

// They outlive their views, so that a sort and a search are still there on the way back.
const market = new Overview("Market", COLUMNS, TURNOVER);
const others = new Overview("Other series", LIVE_COLUMNS);
const everything = new Overview("All series", LIVE_COLUMNS);
let tickers = new Map();

// One row for each coin, with the figures of the venue where it trades most.
function coinsOf({ series, open }) {
  const ranks = new Map();
  for (const incident of open.toReversed()) {
    for (const id of incident.series) ranks.set(id, SEVERITIES.indexOf(incident.severity));
  }
  const isMultiple = ({ id, coin }) => symbolOf(id) !== coin; // Such as 1000SHIB, whose price is not SHIB's.
  const prices = series.filter(({ id }) => isPrice(id)).map((each) => ({ ...each, ...tickers.get(each.id) }))
    .sort((a, b) => (a.status === "stale") - (b.status === "stale") || isMultiple(a) - isMultiple(b) || (b.turnover_24h ?? 0) - (a.turnover_24h ?? 0));
  return [...Map.groupBy(prices, ({ coin }) => coin).values()].map((group) => {
    const venues = group.map(({ id }) => id);
    const words = venues.map((id) => `${venueOf(id)} ${partsOf(id).subject}`).join(" ");
    return { ...group[0], name: coinName(symbolOf(venues[0])), venues, words, rank: Math.max(...venues.map((id) => ranks.get(id) ?? -1)) };
  });
}

export class MarketView {
  #isReading = false;
  #failure = null;

  constructor(state) {
    this.state = state;
    this.incidents = new OpenIncidents(state);
    this.node = el("div", {}, el("h1.unseen", {}, "Market"), this.incidents.node, market.node, others.node);
  }

  close() {
    this.incidents.close();
  }

  drawNews() {
    this.incidents.refresh().catch(() => {}); // The next refresh shows the cause.
  }

  async refresh() {
    this.#drawTables();
    this.#readTickers();
    await this.incidents.refresh();
    if (this.#failure) throw this.#failure;
  }

  // Nothing waits for this, since a service's first answer on hundreds of coins takes seconds.
  async #readTickers() {
    if (this.#isReading) return;
    this.#isReading = true;
    try {
      tickers = new Map((await getAll("market")).map((ticker) => [ticker.series, ticker]));
      this.#failure = null;
      this.#drawTables();
    } catch (error) {
      this.#failure = error;
    }
    this.#isReading = false;
  }

  #drawTables() {
    const coins = coinsOf(this.state);
    const rest = this.state.series.filter(({ coin }) => !coin);
    market.node.hidden = !coins.length && rest.length > 0;
    others.node.hidden = !rest.length;
    market.show(coins);
    others.show(rest);
  }
}

export class AllSeriesView {
  node = el("div", {}, el("h1.unseen", {}, "All series"), everything.node);

  constructor(state) {
    this.state = state;
  }

  async refresh() {
    everything.show(this.state.series);
  }
}
