import { el, fill } from "./dom.js";
import { amount, iso, moment, seconds, signed } from "./format.js";

export const FAN = ["0.05", "0.25", "0.5", "0.75", "0.95"];
const MARK_SIZES = { info: 4, warning: 5, critical: 6.5 };
const MOST_MOVES = 3;
const darkness = matchMedia("(prefers-color-scheme: dark)");
const colour = (name) => getComputedStyle(document.documentElement).getPropertyValue(`--${name}`);

// The largest few between two times, leaving out any that overlaps a larger one.
function largestMoves(moves, start, end) {
  const overlaps = (move, from, to) => seconds(move.until) >= from && seconds(move.since) <= to;
  const chosen = [];
  for (const move of moves.filter((each) => overlaps(each, start, end)).sort((a, b) => Math.abs(b.change) - Math.abs(a.change))) {
    if (!chosen.some((other) => overlaps(move, seconds(other.since), seconds(other.until)))) chosen.push(move);
    if (chosen.length === MOST_MOVES) break;
  }
  return chosen;
}

// The past as candles or as a line with its 90% band, alerts, moves, rules' levels and the forecast's fan.
export class Chart {
  #plot;
  #alerts = [];
  #candles = [];
  #length = 0;
  #moves = [];
  #levels = [];
  #now = null;
  #legend = el("p.legend");
  #isClosed = false;
  #canvas = el("div.plot", { role: "img" });
  #readout = el("p.readout");
  #resizes = new ResizeObserver(() => this.#plot.setSize(this.#size()));
  #repaint = () => this.#plot.redraw(true, true);
  #isZoomed = false;

  constructor() {
    this.node = el("div.chart", {}, this.#canvas, this.#readout, this.#legend);
    this.#plot = new uPlot(this.#options(), [[]], this.#canvas);
    this.#plot.over.addEventListener("dblclick", () => (this.#isZoomed = false));
    this.#resizes.observe(this.#canvas);
    darkness.addEventListener("change", this.#repaint);
  }

  close() {
    this.#isClosed = true;
    this.#resizes.disconnect();
    darkness.removeEventListener("change", this.#repaint);
    this.#plot.destroy();
  }

  unzoom() {
    this.#isZoomed = false;
  }

  // Give either `past`, rows of [seconds, value, low, high], or `candles` that last `length` seconds.
  // `steps` are a forecast's, `moves` are alerts' with an `until`, and `levels` are prices.
  show({ name, past = [], candles = [], length = 0, steps = [], alerts = [], moves = [], levels = [] }) {
    if (this.#isClosed) return;
    [this.#candles, this.#length, this.#moves, this.#levels] = [candles, length, moves, levels];
    if (candles.length) past = candles.map((candle) => [seconds(candle.time) + length / 2, candle.close, candle.low, candle.high]);
    const rows = past.toSorted((a, b) => a[0] - b[0]).map((row) => [...row, ...FAN.map(() => null)]);
    const last = rows.at(-1);
    this.#now = last && steps.length ? last[0] : null;
    if (this.#now !== null) {
      last.fill(last[1], 4);
      for (const step of steps.filter((step) => seconds(step.time) > last[0])) {
        rows.push([seconds(step.time), null, null, null, ...FAN.map((level) => step.quantiles[level])]);
      }
    }
    this.#alerts = alerts.map((alert) => ({ ...alert, x: seconds(alert.time) }))
      .sort((a, b) => MARK_SIZES[b.severity] - MARK_SIZES[a.severity] || a.probability - b.probability);
    this.#canvas.setAttribute("aria-label", `${name}: ${past.length} ${candles.length ? "candles" : "values"}, and a forecast of ${steps.length} steps`);
    const key = (kind, text) => el("span", {}, el(`i.${kind}`), text);
    fill(this.#legend, !candles.length && [key("line", "value"), key("band", "90% band, one step ahead")],
      steps.length > 0 && key("fan", "forecast, 50% and 90%"), key("mark", "alert"), levels.length > 0 && key("level", "rule"),
      el("span", {}, "UTC"), el("span.wide", {}, "Drag to zoom, double-click to reset"));
    this.#plot.setData(Array.from({ length: 9 }, (_, k) => rows.map((row) => row[k])), !this.#isZoomed);
    if (this.#isZoomed) this.#plot.redraw();
  }

  #size() {
    return { width: this.#canvas.clientWidth || 600, height: this.#canvas.clientHeight || 340 };
  }

  #options() {
    const edge = { stroke: "transparent", points: { show: false } };
    const paint = (name) => () => (this.#candles.length && ["text", "band"].includes(name) ? "transparent" : colour(name));
    const line = (name, more) => ({ stroke: paint(name), width: 1.5, points: { show: false }, ...more });
    const axis = { stroke: () => colour("muted"), grid: { stroke: () => colour("grid"), width: 1 }, ticks: { show: false } };
    const day = innerWidth > 600 ? "\n{D} {MMM} {YYYY}" : "\n{D} {MMM}";
    return {
      ...this.#size(),
      padding: [14, 0, 0, innerWidth > 600 ? 36 : 18],
      scales: { x: { range: (_, low, high) => (low == null || this.#isZoomed ? [low, high] : [low - this.#length, high + this.#length]) } },
      tzDate: (time) => uPlot.tzDate(new Date(time * 1000), "Etc/UTC"),
      legend: { show: false },
      cursor: { y: false, points: { show: false } },
      series: [{}, line("text"), edge, edge, edge, edge, line("accent", { dash: [4, 4] }), edge, edge],
      bands: [[3, 2, "band"], [8, 4, "fan"], [7, 5, "fan"]].map(([high, low, name]) => (
        { series: [high, low], fill: paint(name) })),
      axes: [
        { ...axis, space: 80, values: [
          [365 * 86400, "{YYYY}"],
          [28 * 86400, "{MMM}", "\n{YYYY}"],
          [86400, "{D} {MMM}", "\n{YYYY}"],
          [60, "{HH}:{mm}", day, null, day],
          [0.001, "{HH}:{mm}:{ss}", day, null, day],
        ].map((formats) => [...formats, ...Array(8 - formats.length).fill(null), 1]) },
        { ...axis, side: 1, space: 26, values: (_, ticks) => ticks.map(amount),
          size: (_, texts) => 18 + 7 * Math.max(4, ...(texts ?? []).map((text) => text.length)) },
      ],
      hooks: {
        draw: [() => this.#drawMarks()],
        setCursor: [() => this.#describeCursor()],
        setSelect: [() => (this.#isZoomed = true)],
      },
    };
  }

  #drawMarks() {
    const plot = this.#plot;
    if (!plot) return;
    const { ctx, bbox, scales } = plot;
    const isShown = (x) => x !== null && x >= scales.x.min && x <= scales.x.max;
    ctx.save();
    ctx.setLineDash([]);
    this.#drawCandles();
    this.#drawLevels();
    if (isShown(this.#now)) {
      ctx.fillStyle = colour("border");
      ctx.fillRect(plot.valToPos(this.#now, "x", true), bbox.top, uPlot.pxRatio, bbox.height);
    }
    // The worst come first, and a mark that would cover one is left out.
    const drawn = [];
    for (const alert of this.#alerts.filter((alert) => isShown(alert.x))) {
      const size = MARK_SIZES[alert.severity] * uPlot.pxRatio;
      const away = alert.direction === "up" ? -size : size;
      const x = plot.valToPos(alert.x, "x", true);
      const y = plot.valToPos(alert.value, "y", true) + away / 2;
      if (drawn.some(([a, b]) => Math.abs(a - x) < 2 * size && Math.abs(b - y) < 4 * size)) continue;
      drawn.push([x, y]);
      ctx.beginPath();
      ctx.moveTo(x - size, y);
      ctx.lineTo(x + size, y);
      ctx.lineTo(x, y + 1.6 * away);
      ctx.fillStyle = colour(alert.severity);
      ctx.fill();
    }
    this.#drawMoves();
    ctx.restore();
  }

  #drawCandles() {
    const plot = this.#plot;
    const { ctx, scales } = plot;
    const y = (value) => Math.round(plot.valToPos(value, "y", true));
    const wick = Math.round(uPlot.pxRatio);
    const room = plot.bbox.width * this.#length / (scales.x.max - scales.x.min);
    const side = Math.min(Math.max(Math.floor((0.8 * room - wick) / 2), 0), 6 * wick);
    const [rise, fall] = [colour("rise"), colour("fall")];
    for (const { time, open, high, low, close } of this.#candles) {
      const middle = seconds(time) + this.#length / 2;
      if (middle < scales.x.min || middle > scales.x.max) continue;
      const x = Math.round(plot.valToPos(middle, "x", true));
      ctx.fillStyle = close < open ? fall : rise;
      ctx.fillRect(x, y(high), wick, y(low) - y(high));
      ctx.fillRect(x - side, y(Math.max(open, close)), wick + 2 * side, Math.max(Math.abs(y(open) - y(close)), wick));
    }
  }

  #drawLevels() {
    const { ctx, bbox, scales } = this.#plot;
    ctx.fillStyle = colour("warning");
    for (const level of this.#levels.filter((each) => each > scales.y.min && each < scales.y.max)) {
      const y = Math.round(this.#plot.valToPos(level, "y", true));
      for (let x = 0; x < bbox.width; x += 8 * uPlot.pxRatio) ctx.fillRect(bbox.left + x, y, 4 * uPlot.pxRatio, uPlot.pxRatio);
    }
  }

  // A move is a box from its start to its end, with its size written on it.
  #drawMoves() {
    const plot = this.#plot;
    const { ctx, bbox } = plot;
    const unit = uPlot.pxRatio;
    const within = (value, start, size) => Math.min(Math.max(value, start), start + size);
    const labelled = [];
    Object.assign(ctx, { font: `600 ${12 * unit}px system-ui, sans-serif`, textAlign: "left", textBaseline: "middle", lineJoin: "round" });
    const { min, max } = plot.scales.x;
    for (const move of largestMoves(this.#moves, min, max)) {
      const [since, until] = [seconds(move.since), seconds(move.until) + 60];
      const [left, right] = [since, until].map((time) => within(plot.valToPos(time, "x", true), bbox.left, bbox.width));
      const [from, to] = [move.from, move.to].map((value) => within(plot.valToPos(value, "y", true), bbox.top, bbox.height));
      Object.assign(ctx, { fillStyle: colour("move"), strokeStyle: colour("muted"), lineWidth: unit / 2 });
      ctx.fillRect(left, from, right - left, to - from);
      ctx.strokeRect(left, from, right - left, to - from);
      const text = signed(move.change);
      const width = ctx.measureText(text).width + 6 * unit;
      // Prices run from one corner to the opposite one, which leaves this corner free.
      const x = right - left > 3 * width ? left + 4 * unit : Math.max(left - width, bbox.left);
      const y = within(to + Math.sign(from - to) * 9 * unit, bbox.top + 8 * unit, bbox.height - 16 * unit);
      if (labelled.some(([a, b]) => Math.abs(a - x) < width && Math.abs(b - y) < 14 * unit)) continue;
      labelled.push([x, y]);
      Object.assign(ctx, { fillStyle: colour("text"), strokeStyle: colour("card"), lineWidth: 3 * unit });
      ctx.strokeText(text, x, y);
      ctx.fillText(text, x, y);
    }
  }

  #describeCursor() {
    const plot = this.#plot;
    const at = plot?.cursor.idx;
    if (at == null || plot.data[0][at] == null) return this.#readout.replaceChildren();
    const [time, value, low, high, q05, , median, , q95] = plot.data.map((column) => column[at]);
    const near = this.#alerts.find((alert) => Math.abs(plot.valToPos(alert.x, "x") - plot.cursor.left) < 5);
    const range = (from, to) => (from == null ? "" : ` (${amount(from)} to ${amount(to)})`);
    const candle = this.#candles[at];
    let figures = value == null ? `forecast ${amount(median)}${range(q05, q95)}` : amount(value) + range(low, high);
    if (candle) figures = ["open", "high", "low", "close"].map((name) => `${name} ${amount(candle[name])}`).join(", ");
    this.#readout.textContent = near ? `${moment(near.time)} · ${near.message}` : `${moment(candle?.time ?? iso(time))} · ${figures}`;
  }
}
