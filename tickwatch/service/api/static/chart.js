import { el } from "./dom.js";
import { amount, moment, seconds } from "./format.js";

export const FAN = ["0.05", "0.25", "0.5", "0.75", "0.95"];
const darkness = matchMedia("(prefers-color-scheme: dark)");
const colour = (name) => getComputedStyle(document.documentElement).getPropertyValue(`--${name}`);

// The past with its 90% band, alerts as triangles, and the forecast's fan.
export class Chart {
  #plot;
  #alerts = [];
  #now = null;
  #canvas = el("div.plot", { role: "img" });
  #readout = el("p.readout");
  #resizes = new ResizeObserver(() => this.#plot.setSize(this.#size()));
  #repaint = () => this.#plot.redraw(true, true);
  #isZoomed = false;

  constructor() {
    const key = (kind, text) => el("span", {}, el(`i.${kind}`), text);
    const legend = el("p.legend", {}, key("line", "value"), key("band", "90% band, one step ahead"),
      key("fan", "forecast, 50% and 90%"), key("mark", "alert"), el("span", {}, "UTC · drag to zoom, double-click to reset"));
    this.node = el("div", {}, this.#canvas, this.#readout, legend);
    this.#plot = new uPlot(this.#options(), [[]], this.#canvas);
    this.#plot.over.addEventListener("dblclick", () => (this.#isZoomed = false));
    this.#resizes.observe(this.#canvas);
    darkness.addEventListener("change", this.#repaint);
  }

  close() {
    this.#resizes.disconnect();
    darkness.removeEventListener("change", this.#repaint);
    this.#plot.destroy();
  }

  unzoom() {
    this.#isZoomed = false;
  }

  // `past` holds rows of [seconds, value, low, high], and `steps` is a forecast's.
  show(name, past, steps, alerts) {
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
      .sort((a, b) => b.probability - a.probability);
    this.#canvas.setAttribute("aria-label", `${name}: ${past.length} values, and a forecast of ${steps.length} steps`);
    this.#plot.setData(Array.from({ length: 9 }, (_, k) => rows.map((row) => row[k])), !this.#isZoomed);
    if (this.#isZoomed) this.#plot.redraw();
  }

  #size() {
    return { width: this.#canvas.clientWidth || 600, height: this.#canvas.clientHeight || 340 };
  }

  #options() {
    const edge = { stroke: "transparent", points: { show: false } };
    const line = (name, more) => ({ stroke: () => colour(name), width: 1.5, points: { show: false }, ...more });
    const axis = { stroke: () => colour("muted"), grid: { stroke: () => colour("grid"), width: 1 }, ticks: { show: false } };
    const day = "\n{D} {MMM} {YYYY}";
    return {
      ...this.#size(),
      padding: [14, 0, 0, 24],
      tzDate: (time) => uPlot.tzDate(new Date(time * 1000), "Etc/UTC"),
      legend: { show: false },
      cursor: { y: false, points: { show: false } },
      series: [{}, line("text"), edge, edge, edge, edge, line("accent", { dash: [4, 4] }), edge, edge],
      bands: [[3, 2, "band"], [8, 4, "fan"], [7, 5, "fan"]].map(([high, low, name]) => (
        { series: [high, low], fill: () => colour(name) })),
      axes: [
        { ...axis, space: 80, values: [
          [365 * 86400, "{YYYY}"],
          [28 * 86400, "{MMM}", "\n{YYYY}"],
          [86400, "{D} {MMM}", "\n{YYYY}"],
          [60, "{HH}:{mm}", day, null, day],
          [0.001, "{HH}:{mm}:{ss}", day, null, day],
        ].map((formats) => [...formats, ...Array(8 - formats.length).fill(null), 1]) },
        { ...axis, side: 1, values: (_, ticks) => ticks.map(amount),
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
    if (isShown(this.#now)) {
      ctx.fillStyle = colour("border");
      ctx.fillRect(plot.valToPos(this.#now, "x", true), bbox.top, uPlot.pxRatio, bbox.height);
    }
    for (const alert of this.#alerts.filter((alert) => isShown(alert.x))) {
      const size = { info: 4, warning: 5, critical: 6.5 }[alert.severity] * uPlot.pxRatio;
      const away = alert.direction === "up" ? -size : size;
      const x = plot.valToPos(alert.x, "x", true);
      const y = plot.valToPos(alert.value, "y", true) + away / 2;
      ctx.beginPath();
      ctx.moveTo(x - size, y);
      ctx.lineTo(x + size, y);
      ctx.lineTo(x, y + 1.6 * away);
      ctx.fillStyle = colour(alert.severity);
      ctx.fill();
    }
    ctx.restore();
  }

  #describeCursor() {
    const plot = this.#plot;
    const at = plot?.cursor.idx;
    if (at == null || plot.data[0][at] == null) return this.#readout.replaceChildren();
    const [time, value, low, high, q05, , median, , q95] = plot.data.map((column) => column[at]);
    const near = this.#alerts.findLast((alert) => Math.abs(plot.valToPos(alert.x, "x") - plot.cursor.left) < 5);
    const range = (from, to) => (from == null ? "" : ` (${amount(from)} to ${amount(to)})`);
    const figures = value == null ? `forecast ${amount(median)}${range(q05, q95)}` : amount(value) + range(low, high);
    const when = new Date(time * 1000).toISOString().replace(".000", "");
    this.#readout.textContent = near ? `${moment(near.time)} · ${near.message}` : `${moment(when)} · ${figures}`;
  }
}
