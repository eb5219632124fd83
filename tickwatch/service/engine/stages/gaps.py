"""A coin's price that parts from the same coin's on the other venues."""

import math
from collections.abc import Iterable, Mapping
from statistics import median

import numpy as np

from tickwatch.detectors._kernel import Ints, Records, record
from tickwatch.service.engine import wording
from tickwatch.service.engine.findings import Finding, growth, observations
from tickwatch.service.engine.listings import venue_of
from tickwatch.service.engine.scores import Scores
from tickwatch.service.engine.severity import rank_of_pattern
from tickwatch.service.engine.stage import Inputs, Outputs, Stage
from tickwatch.service.schema.coins import home_of, scale_of
from tickwatch.service.schema.events import CRITICAL, WARNING, Band
from tickwatch.service.schema.series import PRICE, series_id
from tickwatch.service.schema.sources import source_of
from tickwatch.service.schema.ticks import MINUTE

# Venues are compared while they are fewer than this many bars apart.
_KEPT = 16
# A close must lie this far outside the others' range for the bar, which is wide in a crash,
# and be this many times as far from their closes as it usually is. Sizes are logs.
_OUTSIDE, _TIMES_USUAL = 0.01, 8
_CRITICAL_GAP = 0.05
_LEAST_COMPARISONS, _MEMORY = 10, 500
# A gap is news again when it has doubled, or has been closed for this many bars.
_FORGOTTEN = 30

_BAR = record(time="i8", low="f4", high="f4", close="f4")
_GAP = record(size="f8", price="f8", owner="S96")


class VenueGaps(Stage):
    """Compares a bar with those of its minute that other venues have delivered, and waits for none.

    Of three listings or more, the one furthest from their median is apart. Of two, it is the one
    that has gone further since they last agreed. Prices in the state are logs, in the coin's units.
    """

    name = "venue-gaps"
    scope = "basket"
    metrics = (PRICE,)
    history_bars = _KEPT
    outputs = record(gap=_GAP)
    state = record(
        bars=(_BAR, _KEPT), agreed="f8", usual="f8", compared="i8", told="f8", told_until="i8"
    )

    def step(self, states: Records, rows: Ints, inputs: Inputs) -> Outputs:
        gaps, interval = np.zeros(len(rows), _GAP), self.setup.interval or MINUTE
        others = list(map(inputs.elsewhere, inputs.owners))
        if not any(others):
            return {"gap": gaps}
        for at in self._comparable(states, inputs, others).tolist():
            owner, tick = inputs.owners[inputs.index[at]], inputs.ticks[at]
            time, shift = int(tick["time"]), math.log(scale_of(owner))
            slot = time // interval % _KEPT
            prices = (math.log(tick[name]) + shift for name in ("low", "high", "close"))
            states["bars"][rows[at], slot] = (time, *prices)
            present = {
                name: states[row]
                for name, row in {owner: rows[at], **others[inputs.index[at]]}.items()
                if states["bars"]["time"][row, slot] == time
            }
            if len(present) > 1 and (found := _compare(present, slot, time, interval)):
                odd, size = found
                price = math.exp(present[odd]["bars"]["close"][slot]) / scale_of(odd)
                gaps[at] = size, float(f"{price:.6g}"), odd.encode()
        return {"gap": gaps}

    def alerts(self, scores: Scores) -> Iterable[Finding]:
        options = self.setup.options
        for seen in observations(scores, PRICE, scores.readings[PRICE]["gap"]["size"]):
            size, price, name = seen["gap"]
            owner, elsewhere = name.decode(errors="replace"), price / growth(size)
            seen.series, seen.value = series_id(owner, PRICE), price
            seen.band = Band(*(elsewhere * growth(side * _OUTSIDE) for side in (-1, 0, 1)))
            coin, venue = wording.coin_name(home_of(owner)), source_of(owner).title
            gap = f"{wording.percent(growth(size) - 1)} {'higher' if size > 0 else 'lower'}"
            # This is a rule on size, with no rate to promise: it takes its severity's threshold.
            rank = CRITICAL if abs(size) >= _CRITICAL_GAP else WARNING
            probability = options.severities[rank - 1] / 2
            yield seen.finding(
                kind="venue_gap",
                detector="lookout",
                rank=rank_of_pattern(rank, probability, options),
                probability=probability,
                rose=size > 0,
                title=f"{coin} is {gap} on {venue} than elsewhere",
                text=(
                    f"{owner.partition(':')[2]} closed at {wording.price(price)} on {venue}, and "
                    f"at {wording.price(elsewhere)} on the other venues."
                ),
                rarity="",
            )

    def _comparable(self, states: Records, inputs: Inputs, others: list[Mapping[str, int]]) -> Ints:
        """The traded bars that another venue's may meet, now or later."""
        ticks, index = inputs.ticks, inputs.index
        times, span = ticks["time"], _KEPT * (self.setup.interval or MINUTE)
        own_last = np.zeros(len(others), np.int64)
        np.maximum.at(own_last, index, times)
        wanted = times > own_last[index] - span
        if not wanted.all():
            wanted |= np.isin(
                times, states["bars"]["time"][[r for o in others for r in o.values()]]
            )
        wanted &= np.array(list(map(bool, others)))[index] & (ticks["volume"] != 0) & (times > 0)
        for name in ("low", "high", "close"):
            wanted &= (ticks[name] > 0) & np.isfinite(ticks[name])
        return np.flatnonzero(wanted)


def _compare(
    listings: Mapping[str, np.void], slot: int, time: int, interval: int
) -> tuple[str, float] | None:
    """Update the listings' states from their bars in `slot`. Gives any to report, with its gap."""
    bars = {name: state["bars"][slot].tolist() for name, state in sorted(listings.items())}
    closes = {name: bar[3] for name, bar in bars.items()}
    if len(bars) > 2:
        centres = dict.fromkeys(bars, median(closes.values()))
    else:
        centres = {name: float(listings[name]["agreed"]) for name in bars}
    odd = max(bars, key=lambda name: abs(closes[name] - centres[name]))
    rest = [bar for name, bar in bars.items() if venue_of(name) != venue_of(odd)]
    gap = closes[odd] - median(bar[3] for bar in rest)
    outside = max(
        min(bar[1] for bar in rest) - closes[odd], closes[odd] - max(bar[2] for bar in rest)
    )

    states = list(listings.values())
    is_known = min(state["compared"] for state in states) >= _LEAST_COMPARISONS
    usual = max(float(state["usual"]) for state in states)
    is_apart = is_known and outside >= _OUTSIDE and abs(gap) >= _TIMES_USUAL * usual
    # A gap that lasts becomes the usual one, but only over hours.
    learned = min(abs(gap), 3 * usual + _OUTSIDE / 10) if is_known else abs(gap)
    for name, state in listings.items():
        state["compared"] += 1
        state["usual"] += (learned - state["usual"]) / min(state["compared"], _MEMORY)
        if abs(gap) < _OUTSIDE / 2 or abs(gap) <= 2 * usual or not is_known:
            state["agreed"] = closes[name]
    if not is_apart:
        return None
    told = max(float(state["told"]) * (time <= state["told_until"]) for state in states)
    is_news = abs(gap) >= 2 * told or told < _CRITICAL_GAP <= abs(gap)
    for state in states:
        state["told"], state["told_until"] = (
            abs(gap) if is_news else told,
            time + _FORGOTTEN * interval,
        )
    return (odd, gap) if is_news else None
