// The pages where the user is in charge: rules, silences and the watchlist.
import { Outcome, Rules, choice, field, toMinute, withWarning } from "./controls.js";
import { badge, el, fill, link, note } from "./dom.js";
import { titleOf } from "./events.js";
import { count, incidentLink, seriesLink } from "./format.js";
import { get, send } from "./service.js";

const page = (title, purpose, ...children) => el("section.card", {}, el("h1", {}, title), note(purpose), children);
const listOf = (text) => text.split(",").map((each) => each.trim()).filter(Boolean);

export class RulesView {
  constructor(state) {
    this.rules = new Rules(state);
    this.node = page("Rules", "A rule fires once when its condition is met, and again only after the series has moved clear.", this.rules.node);
  }

  refresh() {
    return this.rules.refresh();
  }
}

export class SilencesView {
  #list = el("div");

  constructor(state) {
    [this.state, this.outcome] = [state, new Outcome(state)];
    const form = this.outcome.form([
      field("Series", el("input", { name: "series", placeholder: "doge, shib", autocapitalize: "none" })),
      field("Target", el("input", { name: "target", placeholder: "all", autocapitalize: "none" })),
      field("For", choice("span", [["30m", "30 min"], ["2h", "2 h"], ["8h", "8 h"], ["1d", "1 d"], ["7d", "7 d"]], "2h")),
      field("Note", el("input", { name: "note", maxlength: 500 })),
    ], "Add silence", async (fields) => {
      const body = { series: listOf(fields.series), target: fields.target.trim() || null, for: fields.span, note: fields.note };
      if (!body.series.length && !body.target) throw new Error("Name some series or a target. * is every series.");
      const { made, warning } = await send("POST", "silences", body);
      return withWarning(`Silenced until ${toMinute(made.ends)} UTC.`, warning);
    });
    this.node = page("Silences", "What a silence matches is still stored and shown here, but sent to no target. * is every series.", form, this.outcome.node, this.#list);
  }

  async refresh() {
    const { items } = await get("silences");
    this.state.silences = items;
    fill(this.#list, items.length ? el("ul.rows", {}, items.map((silence) => this.#row(silence))) : note("Nothing is silenced."));
  }

  #row({ id, series, incident, target, note: remark, ends }) {
    const open = this.state.open.find((each) => each.id === incident);
    const parts = [series.join(", "), incident && link(incidentLink(incident), open ? titleOf(open) : `incident ${incident}`), target && `target ${target}`].filter(Boolean);
    const what = el("p", {}, parts.map((part, k) => [k > 0 && " · ", part]));
    return el("li", {}, el("div", {}, what, remark && el("p", {}, remark), note(`Until ${toMinute(ends)} UTC.`)),
      this.outcome.removal("End", `the silence of ${what.textContent}`, `silences/${id}`, "The silence has ended."));
  }
}

export class WatchlistView {
  #list = el("div");

  constructor(state) {
    this.outcome = new Outcome(state);
    const form = this.outcome.form(
      field("Symbol", el("input", { name: "symbol", required: true, placeholder: "sol, or venue:symbol", autocapitalize: "none" })),
      "Follow", (fields) => this.#follow(fields.symbol.trim()));
    this.node = page("Watchlist", "A new symbol warms up on its history first. One that its venue does not list stays pending.", form, this.outcome.node, this.#list);
  }

  async #follow(symbol) {
    const { made, warning } = await send("PUT", `watchlist/${encodeURIComponent(symbol)}`);
    return withWarning(`Following ${made.id}.`, warning);
  }

  async refresh() {
    const { items, removed } = await get("watchlist");
    const row = ({ id, source, symbol, status }) => el("li", {},
      el("p", {}, status === "pending" ? symbol : link(seriesLink(`${id}:price`), symbol), el("span.muted", {}, ` ${source} `), status !== "ready" && badge(status)),
      this.outcome.removal("Remove", id, `watchlist/${encodeURIComponent(id)}`, `${id} is no longer followed.`));
    const again = (id) => el("li", {}, el("p", {}, id),
      el("button", { "data-key": id, "aria-label": `Follow ${id} again`, onclick: () => this.outcome.run(() => this.#follow(id)) }, "Follow again"));
    const added = items.filter((item) => item.origin === "added");
    const group = (title, rows) => rows.length > 0 && [el("h2", {}, `${title}: ${count(rows.length, "symbol")}`), el("ul.rows.tiles", {}, rows)];
    fill(this.#list, group("Added here", added.map(row)), group("Removed", removed.map(again)),
      group("From the settings", items.filter((item) => item.origin !== "added").map(row)));
  }
}
