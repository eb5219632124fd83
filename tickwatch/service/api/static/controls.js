// The forms and buttons that change something, for any view to use.
import { badge, el, fill, note } from "./dom.js";
import { SEVERITIES } from "./events.js";
import { amount, chance, count, isPrice, lasting, moment, seconds, seriesLink } from "./format.js";
import { get, send, seriesPath } from "./service.js";

const QUICK_SILENCE = "2h";
const TOUCH_HORIZONS = [[60, "an hour"], [240, "4 hours"], [1440, "a day"]];

export const field = (text, control) => el("label", {}, text, control);
export const choice = (name, options, chosen) => el("select", { name },
  options.map(([value, text = value]) => el("option", { value, selected: value === chosen || null }, text)));
export const toMinute = (time) => moment(time).slice(0, 16);

// Runs changes one at a time, and says what came of the last. A change may return a sentence.
export class Outcome {
  #isBusy = false;
  node = el("p.outcome", { role: "status" });

  constructor(state) {
    this.state = state;
  }

  async run(change) {
    if (this.#isBusy) return;
    this.#isBusy = true;
    try {
      fill(this.node, await change());
    } catch (error) {
      fill(this.node, el("span.down", {}, error.message));
    }
    this.#isBusy = false;
    this.state.redraw();
  }

  // `submit` gets the fields by name. They are kept if it fails.
  form(fields, verb, submit) {
    const onsubmit = (event) => {
      event.preventDefault();
      this.run(async () => {
        const said = await submit(Object.fromEntries(new FormData(form)));
        form.reset();
        return said;
      });
    };
    const form = el("form.fields", { onsubmit }, fields, el("button.primary", {}, verb));
    return form;
  }

  // Its row goes, so the focus moves to the sentence that says so.
  removal(verb, what, path, said, after = () => {}) {
    const onclick = () => this.run(async () => {
      await send("DELETE", path);
      after();
      this.node.tabIndex = -1;
      this.node.focus({ preventScroll: true });
      return said;
    });
    return el("button", { "data-key": path, "aria-label": `${verb} ${what}`, onclick }, verb);
  }
}

export const withWarning = (text, warning) => [text, warning && el("span.caution", {}, ` ${warning}`)];

// Silences `what`, an incident or some series, and then offers to end that silence.
export class SilenceButton {
  #box = el("div.silence");

  constructor(state, what) {
    [this.state, this.what, this.outcome] = [state, what, new Outcome(state)];
    this.node = el("div", {}, this.#box, this.outcome.node);
  }

  draw() {
    const silence = this.#find();
    fill(this.#box, silence && el("span.muted", {}, `Silenced for ${lasting(seconds(silence.ends) - seconds(silence.starts))}, until ${silence.ends.slice(11, 16)} UTC`),
      el("button", { "data-key": "silence", onclick: () => this.outcome.run(() => this.#toggle()) }, silence ? "End silence" : "Silence for 2 h"));
  }

  #find() {
    const { incident = null, series = [] } = this.what;
    return this.state.silences.find((each) => !each.target && each.incident === incident && each.series.join() === series.join());
  }

  async #toggle() {
    const silence = this.#find();
    const { made } = await (silence ? send("DELETE", `silences/${silence.id}`) : send("POST", "silences", { ...this.what, for: QUICK_SILENCE }));
    this.state.silences = [...this.state.silences.filter(({ id }) => id !== (silence ?? made).id), ...(made ? [made] : [])];
    this.draw();
  }
}

// Commas are taken only where they set off thousands, since 0,5 is a half to many.
function numberOf(text) {
  const bare = text.trim().replace("−", "-").replace(/\s*%$/, "");
  const value = Number(/^-?[1-9]\d{0,2}(,\d{3})+(\.\d*)?$/.test(bare) ? bare.replaceAll(",", "") : bare);
  return bare && Number.isFinite(value) ? value : null;
}

function conditionOf({ condition, value, within }) {
  const number = numberOf(value);
  if (number == null) throw new Error(`“${value}” is not a number. Write it like 60000 or 0.5.`);
  if (condition === "above" || condition === "below") {
    if (value.includes("%")) throw new Error("A level is not a percentage. Choose “falls by” or “rises by”.");
    return { [condition]: number };
  }
  return { change: Math.abs(number) / (condition === "falls" ? -100 : 100), within };
}

function backtest({ history }) {
  if (!history?.since) return "There is no history to try it on yet.";
  return `Since ${toMinute(history.since)} UTC it would have fired ${count(history.fired, "time")}.`;
}

// The rules of one series, or of all, and a form for a new one.
export class Rules {
  #list = el("div");
  #touch = el("p.muted", { "aria-live": "polite" });
  #typing;

  constructor(state, series) {
    [this.series, this.outcome] = [series, new Outcome(state)];
    const within = field("Within", choice("within", [["5m", "5 min"], ["15m", "15 min"], ["1h", "1 h"], ["4h", "4 h"], ["1d", "1 d"]], "1h"));
    const unit = el("span");
    this.form = this.outcome.form([
      !series && field("Series", el("input", { name: "series", required: true, placeholder: "btc", autocapitalize: "none" })),
      field("When it", choice("condition", [["below", "goes below"], ["above", "goes above"], ["falls", "falls by"], ["rises", "rises by"]])),
      field(unit, el("input", { name: "value", required: true, inputmode: "decimal", autocomplete: "off" })),
      within,
      field("Severity", choice("severity", SEVERITIES.map((name) => [name]), "warning")),
      field("Note", el("input", { name: "note", maxlength: 500 })),
    ], "Add rule", (fields) => this.#add(fields));
    const adjust = () => {
      within.hidden = ["above", "below"].includes(this.form.elements.condition.value);
      unit.textContent = within.hidden ? "Level" : "Percent";
      clearTimeout(this.#typing);
      this.#typing = setTimeout(() => this.#showTouch(within.hidden), 250);
    };
    this.form.addEventListener("input", adjust);
    this.form.addEventListener("reset", () => setTimeout(adjust));
    adjust();
    this.node = el("div", {}, this.form, this.#touch, this.outcome.node, this.#list);
  }

  // Gives the rules shown.
  async refresh() {
    const rules = (await get("rules")).items.filter((rule) => !this.series || rule.series === this.series);
    fill(this.#list, rules.length ? el("ul.rows", {}, rules.map((rule) => this.#row(rule))) : note("No rules yet."));
    return rules;
  }

  #row(rule) {
    const facts = [
      !rule.armed && "Waits for the series to move clear before it fires again.",
      rule.armed && rule.chance != null && `Chance of firing within a day: ${chance(rule.chance)}.`,
      rule.last_fired ? `Last fired ${toMinute(rule.last_fired)} UTC.` : "It has not fired.",
    ];
    return el("li", {},
      el("div", {}, el("p", {}, el("a", { href: seriesLink(rule.series), "data-key": rule.id }, rule.description), " ", badge(rule.severity)),
        rule.note && el("p", {}, rule.note), note(facts.filter(Boolean).join(" "))),
      rule.origin === "config" ? el("span.muted", {}, "In the settings") : this.outcome.removal("Remove", rule.description, `rules/${rule.id}`, "The rule is removed."));
  }

  async #add(fields) {
    const body = { series: this.series ?? fields.series.trim(), ...conditionOf(fields), severity: fields.severity, note: fields.note };
    const { made, warning } = await send("POST", "rules", body);
    return withWarning(`Added: ${made.description}. ${backtest(made)}`, warning);
  }

  async #showTouch(isLevel) {
    const typed = () => numberOf(this.form.elements.value.value);
    const level = typed();
    if (!(isLevel && level > 0 && this.series && isPrice(this.series))) return fill(this.#touch);
    const answers = await Promise.all(TOUCH_HORIZONS.map(([horizon]) => get(seriesPath(this.series, "exceedance"), { level, horizon }).catch(() => null)));
    const chances = TOUCH_HORIZONS.flatMap(([, name], k) => (answers[k]?.touch == null ? [] : `${chance(answers[k].touch)} within ${name}`));
    if (level === typed()) fill(this.#touch, chances.length > 0 && `Chance of touching ${amount(level)}: ${chances.join(", ")}.`);
  }
}
