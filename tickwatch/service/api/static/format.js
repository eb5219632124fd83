const digits = (n) => new Intl.NumberFormat("en", { maximumSignificantDigits: n });
const [three, seven] = [digits(3), digits(7)];
const compact = new Intl.NumberFormat("en", { notation: "compact", maximumSignificantDigits: 5 });

export function amount(value) {
  if (value == null) return "–";
  const size = Math.abs(value);
  if (size && (size < 1e-9 || size >= 1e15)) return value.toExponential(3);
  return (size >= 1e6 ? compact : seven).format(value);
}

export const rough = (value) => three.format(value);
export const count = (n, noun) => `${n.toLocaleString("en")} ${noun}${n === 1 ? "" : "s"}`;
export const percent = (share, decimals = 1) => `${(100 * share).toFixed(decimals)}%`;
export const signed = (share) => (share > 0 ? "+" : "−") + percent(Math.abs(share));
export const odds = (chance) => (chance < 1e-9 ? "off the scale" : `1 in ${rough(Math.round(1 / chance))}`);
export const moment = (time) => (time ? time.slice(0, time.endsWith(":00Z") ? 16 : 19).replace("T", " ") : "–");
export const seconds = (time) => Date.parse(time) / 1000;

export function label(id) {
  const [source, ...rest] = id.split(":");
  const metric = rest.pop();
  if (source === "custom") return rest.join(":") + (metric === "value" ? "" : ` ${metric}`);
  return [...(source === "binance" ? [] : [source]), ...rest, metric].join(" ");
}

export const seriesLink = (id) => `#/series/${encodeURIComponent(id).replaceAll("%3A", ":")}`;
export const incidentLink = (id) => `#/incidents/${encodeURIComponent(id)}`;
