// A table of series or coins: sortable, searchable, and drawn a page at a time.
import { badge, el, fill, link, note } from "./dom.js";
import { amount, label, moment, odds, percent, seriesLink } from "./format.js";

const PAGE = 50;

export function surprise({ score }) {
  if (score == null) return "–";
  const meter = el("meter", { max: 6, low: 2, high: 3.3, optimum: 0, value: score.toFixed(1), "aria-hidden": true });
  return [meter, score < 1 ? el("span.muted", {}, "ordinary") : odds(10 ** -score)];
}

export function statusBadge({ status, reason, progress }) {
  const text = status === "warming" && progress < 1 ? `warming ${percent(progress, 0)}` : status;
  return el("span", { title: reason }, badge(status, text));
}

export const NAME = { title: "Series", by: (s) => label(s.id).toLowerCase(), cell: (s) => link(seriesLink(s.id), label(s.id)) };
export const LIVE_COLUMNS = [
  NAME,
  { title: "Last", by: (s) => s.last_value, cell: (s) => amount(s.last_value), style: "number" },
  { title: "Surprise", by: (s) => s.score, cell: surprise, falling: true },
  { title: "Status", by: (s) => s.status, cell: statusBadge },
  { title: "Model", by: (s) => s.forecaster, cell: (s) => s.forecaster, style: "wide" },
  { title: "As of, UTC", by: (s) => s.last_time, cell: (s) => moment(s.last_time), style: "wide" },
];

export class Overview {
  #series = [];
  #chosen;
  #shown = PAGE;
  #sorted;
  #isFalling = false;
  #body = el("div");
  #search = el("input", { type: "search", placeholder: "Search", oninput: () => this.#draw() });

  // A column has a `title`, a `cell` and a value to sort `by`. A row is found by its `words` or its id.
  constructor(title, columns, sorted = columns[0]) {
    this.columns = columns;
    [this.#sorted, this.#isFalling] = [sorted, Boolean(sorted.falling)];
    this.#search.ariaLabel = `Search ${title.toLowerCase()}`;
    this.node = el("section.card.overview", { "aria-label": title }, el("div.bar", {}, el("h2", {}, title), this.#search), this.#body);
  }

  show(series, chosen) {
    [this.#series, this.#chosen] = [series, chosen];
    this.#draw();
  }

  #sortBy(column) {
    this.#isFalling = column === this.#sorted ? !this.#isFalling : Boolean(column.falling);
    this.#sorted = column;
    this.#draw();
  }

  #matching() {
    const words = this.#search.value.toLowerCase().split(/[\s/]+/);
    const sign = this.#isFalling ? -1 : 1;
    return this.#series
      .filter((series) => words.every((word) => (series.words ?? series.id).toLowerCase().includes(word)))
      .map((series) => [this.#sorted.by(series), series])
      .sort(([a], [b]) => (a == null) - (b == null) || sign * ((a > b) - (a < b)))
      .map(([, series]) => series);
  }

  #draw() {
    const found = this.#matching();
    const order = this.#isFalling ? "descending" : "ascending";
    const heading = (column) => el("th", { class: column.style, "aria-sort": column === this.#sorted ? order : null },
      column.by ? el("button", { "data-key": column.title, title: column.hint, onclick: () => this.#sortBy(column) }, column.title) : column.title);
    const row = (series) => el("tr", { "aria-current": series.id === this.#chosen || null },
      this.columns.map((column) => el("td", { class: column.style }, column.cell(series))));
    const more = () => {
      this.#shown += 4 * PAGE;
      this.#draw();
    };
    fill(this.#body,
      el("div.scroll", {}, el("table", {},
        el("thead", {}, el("tr", {}, this.columns.map(heading))),
        el("tbody", {}, found.slice(0, this.#shown).map(row)))),
      !found.length && note(this.#series.length ? "Nothing fits the search." : "Waiting for the first data."),
      found.length > this.#shown && el("button.more", { "data-key": "more", onclick: more },
        `Show more (${(found.length - this.#shown).toLocaleString("en")} left)`));
  }
}
