"""What is kept of each series whatever its detectors: its clock, its runs and its track record."""

import math

import numpy as np

from tickwatch.detectors._kernel import Floats, Ints, Record, Records, formula, kernel, record
from tickwatch.detectors.forecast import LEVELS
from tickwatch.detectors.scusum import RUN_GAP
from tickwatch.service.engine.scores import READING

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

_TALLY = record(scored="i8", below=("i8", len(PROMISES)))

WATCH = record(
    seen="i8",
    value="f8",
    score="f8",
    forecaster="i8",
    forecasts="i8",
    inside=("i8", len(BANDS)),
    lookout=_TALLY,
    scusum=_TALLY,  # Counts runs, not bars.
    afca=_TALLY,
    scusum_last_below=("i8", len(PROMISES)),
    run_last="i8",
    run_rank="i8",
)


@kernel
def admit(clocks: Records, rows: Ints, orders: Ints, times: Ints) -> Ints:
    """Advance the clocks. Gives the time since each tick's predecessor, or `IGNORED`."""
    spans = np.full(len(rows), IGNORED)
    for i in range(len(rows)):
        clock = clocks[rows[i]]
        if clock.seen == 0:
            clock.last_time = clock.latest_time = times[i]
        elif orders[i] <= clock.last_order:
            continue
        spans[i] = max(times[i] - clock.last_time, 0)
        clock.seen += 1
        clock.last_order, clock.last_time = orders[i], times[i]
        clock.latest_time = max(clock.latest_time, times[i])
    return spans


@formula
def _rank(probability: float, severities: tuple[float, float, float]) -> int:
    info, warning, critical = severities
    return int(probability < info) + int(probability < warning) + int(probability < critical)


@formula
def _count(tally: Record, probability: float) -> None:
    tally.scored += not math.isnan(probability)
    if probability < PROMISES[0]:
        for k in range(len(PROMISES)):
            tally.below[k] += probability < PROMISES[k]


@formula
def _count_runs(watch: Record, probability: float) -> None:
    watch.scusum.scored += not math.isnan(probability)
    if probability < PROMISES[0]:
        last = watch.scusum_last_below
        for k in range(len(PROMISES)):
            if probability < PROMISES[k]:
                watch.scusum.below[k] += last[k] == 0 or watch.seen - last[k] > RUN_GAP
                last[k] = watch.seen


@formula
def _news_of_run(watch: Record, rank: int) -> int:
    """A run alerts when it starts and when its severity rises."""
    if rank == 0:
        return 0
    if watch.seen - watch.run_last > RUN_GAP:
        watch.run_rank = 0
    watch.run_last = watch.seen
    if rank <= watch.run_rank:
        return 0
    watch.run_rank = rank
    return rank


@kernel
def judge(
    watches: Records,
    rows: Ints,
    spans: Ints,
    values: Floats,
    scored: Records,
    p_lookout: Floats,
    shifts: Records,
    severities: tuple[float, float, float],
) -> Records:
    """Join the detectors' results into readings, decide which alert, and keep the tallies."""
    readings = np.empty(len(rows), READING)
    for i in range(len(rows)):
        watch, forecast, shift, reading = watches[rows[i]], scored[i], shifts[i], readings[i]
        reading.value, reading.previous, reading.span = values[i], watch.value, spans[i]
        for k in range(len(LEVELS)):
            reading.quantiles[k] = forecast.quantiles[k]
        reading.pit = forecast.pit
        reading.p_lookout, reading.p_scusum = p_lookout[i], shift.probability
        reading.p_afca = reading.afca_fit = math.nan
        reading.shift_total, reading.shift_length = shift.total, shift.length
        reading.score = 0.0 - math.log10(np.fmin(p_lookout[i], shift.probability))

        if math.isfinite(values[i]):
            watch.seen += 1
            watch.value, watch.score = values[i], reading.score
        if not math.isnan(forecast.pit):
            watch.forecasts += 1
            for k in range(len(BANDS)):
                watch.inside[k] += abs(2 * forecast.pit - 1) < BANDS[k]
        _count(watch.lookout, p_lookout[i])
        _count_runs(watch, shift.probability)
        reading.lookout_rank = _rank(p_lookout[i], severities)
        reading.scusum_rank = _news_of_run(watch, _rank(shift.probability, severities))
    return readings


@kernel
def judge_residuals(
    watches: Records,
    rows: Ints,
    readings: Records,
    residuals: Records,
    severities: tuple[float, float, float],
) -> Ints:
    """Add AF-CA's results to price readings. Gives the severity of each one's alert, or 0."""
    ranks = np.zeros(len(rows), np.int64)
    for i in range(len(rows)):
        reading, probability = readings[i], residuals[i].probability
        reading.p_afca, reading.afca_fit = probability, residuals[i].fit
        reading.score = np.fmax(reading.score, 0.0 - math.log10(probability))
        _count(watches[rows[i]].afca, probability)
        ranks[i] = _rank(probability, severities)
    return ranks
