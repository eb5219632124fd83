"""What is kept of each owner whatever its stages: its clock, last values and track record.

The engine gives every tick these columns:
    value, previous: The metric's value, and its last finite one before.
    count: How many finite values the series has had, this one included.
    ordinal: How many ticks the owner has had, this one included.
    span, interval: Milliseconds since the owner's last tick, and between its ticks as a rule.
    zone: For points, the `zone_key` of the series' own time zone.
    backfilled: Whether the tick is warm-up or old catch-up.
    probability, score: The lowest of the series' detectors, and minus its logarithm.
    alerted: Whether a stage of the series' own scope reported the tick.
"""

import math
from collections.abc import Iterable

import numpy as np

from tickwatch.detectors._kernel import Floats, Ints, Records, kernel, record
from tickwatch.detectors.scusum import RUN_GAP
from tickwatch.service.schema.bodies import Calibration, Promise

# The probabilities and the bands whose promises are checked.
PROMISES = np.array([1e-2, 1e-3, 5e-4, 1e-4, 1e-5])
BANDS = np.array([0.5, 0.9, 0.98])
FORECASTERS = ("baseline", "lstm", "drift")
IGNORED = -1

CLOCK = record(
    seen="i8",
    last_order="i8",
    last_time="i8",
    latest_time="i8",  # Differs from the last only where blocks step back in time.
    interval="i8",
    progress="f8",  # Of the warm-up.
    enrolled="i8",
    live_from="i8",  # Once enrolled: bars that closed by then were warm-up.
)

# Of points only. `zone` is a `zone_key`, and `silent` is set from that alert to the next point.
PUSHED = record(zone="i8", silent="?")

TALLY = record(scored="i4", below=("i4", len(PROMISES)), last_below=("i4", len(PROMISES)))

LATEST = record(
    value="f8", score="f8", seen="i4", forecaster="i4", forecasts="i4", inside=("i4", len(BANDS))
)


def field_of(metric: str) -> str:
    """The name of a metric's part of a record."""
    return metric or "point"


def series_type(detectors: Iterable[str]) -> np.dtype[np.void]:
    return record(latest=LATEST, tallies=record(**dict.fromkeys(detectors, TALLY)))


def summary_type(metrics: Iterable[str], detectors: Iterable[str]) -> np.dtype[np.void]:
    """One owner's clock, and the statistics of each of its series."""
    series = dict.fromkeys(map(field_of, metrics), series_type(detectors))
    return record(clock=CLOCK, **series, **({"pushed": PUSHED} if field_of("") in series else {}))


@kernel
def admit(clocks: Records, rows: Ints, orders: Ints, times: Ints) -> tuple[Ints, Ints]:
    """Advance the clocks. Gives each tick's span, or `IGNORED` for a repeat, and its ordinal."""
    spans, ordinals = np.full(len(rows), IGNORED), np.zeros(len(rows), np.int64)
    for i in range(len(rows)):
        clock = clocks[rows[i]]
        if clock.seen == 0:
            clock.last_time = clock.latest_time = times[i]
        elif orders[i] <= clock.last_order:
            continue
        clock.seen += 1
        spans[i], ordinals[i] = max(times[i] - clock.last_time, 0), clock.seen
        clock.last_order, clock.last_time = orders[i], times[i]
        clock.latest_time = max(clock.latest_time, times[i])
    return spans, ordinals


@kernel
def count_values(latest: Records, rows: Ints, values: Floats) -> tuple[Floats, Ints]:
    """Note each finite value. Gives the columns `previous` and `count`."""
    previous, counts = np.empty(len(rows)), np.empty(len(rows), np.int64)
    for i in range(len(rows)):
        series = latest[rows[i]]
        previous[i] = series.value
        if math.isfinite(values[i]):
            series.seen += 1
            series.value = values[i]
        counts[i] = series.seen
    return previous, counts


@kernel
def count_forecasts(
    latest: Records, rows: Ints, values: Floats, pits: Floats, scores: Floats
) -> None:
    """Note which bands held each value, and the last score."""
    for i in range(len(rows)):
        series = latest[rows[i]]
        if math.isfinite(values[i]):
            series.score = scores[i]
        if not math.isnan(pits[i]):
            series.forecasts += 1
            for k in range(len(BANDS)):
                series.inside[k] += abs(2 * pits[i] - 1) < BANDS[k]


@kernel
def count_probabilities(
    tallies: Records, rows: Ints, counts: Ints, probabilities: Floats, in_runs: bool
) -> None:
    """Note which promises each probability was below. With `in_runs`, a run counts once."""
    for i in range(len(rows)):
        tally, probability = tallies[rows[i]], probabilities[i]
        tally.scored += not math.isnan(probability)
        if probability < PROMISES[0]:
            last = tally.last_below
            for k in range(len(PROMISES)):
                if probability < PROMISES[k]:
                    tally.below[k] += not in_runs or last[k] == 0 or counts[i] - last[k] > RUN_GAP
                    last[k] = counts[i]


def track_record(name: str, series: Records) -> Calibration:
    """Promised beside achieved coverage and alert rates, of all these series together."""
    latest, tallies = series["latest"], series["tallies"]
    rates = {
        detector: promises(PROMISES, tallies[detector]["below"], tallies[detector]["scored"])
        for detector in tallies.dtype.names or ()
    }
    return Calibration(name, promises(BANDS, latest["inside"], latest["forecasts"]), rates)


def promises(promised: Floats, counts: np.ndarray, totals: np.ndarray) -> list[Promise]:
    total = int(totals.sum())
    return [
        Promise(level, count / total if total else None, count, total)
        for level, count in zip(promised.tolist(), counts.sum(axis=0).tolist(), strict=True)
    ]
