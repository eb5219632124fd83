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
export const signed = (share, decimals = 1) => (share < 0 ? "−" : "+") + percent(Math.abs(share), decimals);
export const chance = (share) => (share < 0.001 ? "under 0.1%" : share > 0.99 ? "over 99%" : percent(share, share < 0.1 ? 1 : 0));
export const odds = (share) => (share < 1e-9 ? "off the scale" : `1 in ${rough(Math.round(1 / share))}`);
export const moment = (time) => (time ? time.slice(0, /:00(\.000)?Z$/.test(time) ? 16 : 19).replace("T", " ") : "–");
export const seconds = (time) => Date.parse(time) / 1000;

export const iso = (time) => new Date(1000 * time).toISOString();

export function lasting(time) {
  const [size, unit] = [[365 * 86400, "y"], [86400, "d"], [3600, "h"], [60, "min"]].find(([size]) => time >= size) ?? [1, "s"];
  return `${Math.round(time / size)} ${unit}`;
}

// An id is `source:subject:metric`, and a subject may hold colons.
export function partsOf(id) {
  const [source, ...rest] = id.split(":");
  const metric = rest.pop();
  return { source, subject: rest.join(":"), metric };
}

export function label(id) {
  const { source, subject, metric } = partsOf(id);
  if (source === "custom") return subject + (metric === "value" ? "" : ` ${metric}`);
  return `${source} ${subject} ${metric}`;
}

export const isPrice = (id) => id.endsWith(":price") && !id.startsWith("custom:");
// BTC for BTCUSDT. A pair with another quote keeps its name.
export const coinName = (symbol) => symbol.replace(/(?<=.)USDT$/, "");
// BTCUSDT for okx:BTC-USDT-SWAP:price.
export const symbolOf = (id) => partsOf(id).subject.replace(/-SWAP$/, "").replace(/-(?=[A-Z]+$)/, "");
export const venueOf = (id) => partsOf(id).source + (partsOf(id).subject.endsWith("-SWAP") ? " swap" : "");

const inLink = (text) => encodeURIComponent(text).replaceAll("%3A", ":");
export const seriesLink = (id, time) => `#/series/${inLink(id)}${time ? `?at=${inLink(time)}` : ""}`;
export const incidentLink = (id) => `#/incidents/${encodeURIComponent(id)}`;

// The address `#/NAME/ID?QUERY`, taken apart.
export function placeOf(hash) {
  const [path, ...query] = hash.split("?");
  const [, name = "", ...rest] = path.split("/");
  let id = rest.join("/");
  try {
    id = decodeURIComponent(id);
  } catch {} // A stray % is meant as it is.
  return { name, id, query: new URLSearchParams(query.join("?")) };
}
