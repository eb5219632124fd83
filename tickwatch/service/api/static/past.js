// A series' past, fetched in the form that a chart of some width takes.
import { isPrice, iso, seconds } from "./format.js";
import { get, seriesPath } from "./service.js";

const BARS_IN_A_CANDLE = [1, 2, 3, 5, 10, 15, 30, 60, 120, 240];
const PIXELS_A_CANDLE = 5;

// The latest `bars`, or with `from` (in seconds) those from then on. The result is for `Chart.show`.
export async function readPast(series, { bars, from, width, asLine = false }) {
  const start = from == null ? {} : { from: iso(from) };
  if (asLine || !isPrice(series.id)) {
    const { items } = await get(seriesPath(series.id, "history"), { ...start, limit: Math.min(bars, 10_000) });
    return { past: items.map((item) => [seconds(item.time), item.value, item.expected?.low ?? null, item.expected?.high ?? null]) };
  }
  const every = BARS_IN_A_CANDLE.find((each) => bars / each <= width / PIXELS_A_CANDLE) ?? BARS_IN_A_CANDLE.at(-1);
  const { items } = await get(seriesPath(series.id, "candles"), { ...start, every, limit: Math.min(Math.ceil(bars / every) + 1, 10_000) });
  return { candles: items, length: every * series.interval_s };
}

// In seconds, or undefined if it is empty.
export const startOf = ({ past, candles }) => (past ? past[0]?.[0] : candles[0] && seconds(candles[0].time));
