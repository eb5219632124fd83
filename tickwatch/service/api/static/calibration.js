// Promised beside achieved, as the dashboard and the report show it.
import { badge, el, note, table } from "./dom.js";
import { lasting, odds, percent, rough } from "./format.js";

const NAMES = { lookout: "Sudden (lookout)", scusum: "Sustained (SCUSUM)", afca: "Own move (AF-CA)" };
const FEWEST = 5;

// Within a factor of 1.5, or within what chance alone would give.
function verdict(expected, seen) {
  const isChance = Math.abs(seen - expected) <= 3 * Math.sqrt(expected) + 1;
  if (isChance && expected < FEWEST) return badge("unknown", "too few to tell");
  if (isChance || Math.abs(Math.log(seen / expected)) < Math.log(1.5)) return badge("ready", "kept");
  return badge("warning", seen > expected ? "too many" : "too few");
}

export function calibrationTables(record) {
  const bands = record.coverage.filter((band) => band.observations);
  if (!bands.length) return note("Nothing has been forecast yet.");
  const rates = Object.entries(record.alert_rates).flatMap(([detector, promises]) => promises
    .filter((rate) => rate.observations && rate.promised !== 5e-4)
    .map((rate, k) => {
      const expected = rate.promised * rate.observations;
      return [k ? "" : NAMES[detector] ?? detector, odds(rate.promised), rate.count ? odds(rate.achieved) : "none",
        rough(expected), rate.count.toLocaleString("en"), verdict(expected, rate.count)];
    }));
  const held = (promises, level) => {
    const found = promises.find((each) => each.promised === level);
    return found?.observations ? percent(found.achieved) : "–";
  };
  const ahead = (record.horizons ?? []).filter((each) => each.coverage[0]?.observations).map((each) => (
    [lasting(60 * each.horizon), held(each.coverage, 0.9), held(each.touches, 0.05), each.coverage[0].observations.toLocaleString("en")]));
  return el("div.pair", {},
    table(["Detector", "Promised ", "Achieved ", "Expected ", "Seen ", "Promise"], rates),
    table(["Band ", "Held ", "Forecasts "], bands.map((band) => (
      [percent(band.promised, 0), percent(band.achieved), band.observations.toLocaleString("en")]))),
    ahead.length > 0 && table(["Ahead", "90% band held ", "5% level touched ", "Forecasts "], ahead));
}
