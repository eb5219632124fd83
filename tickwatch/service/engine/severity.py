"""How much an alert matters: its size as well as its rarity. See docs/incidents.md."""

import math

from tickwatch.detectors.moves import minute_of, period_of
from tickwatch.service.engine.findings import Finding
from tickwatch.service.engine.options import EngineOptions
from tickwatch.service.engine.scores import Columns
from tickwatch.service.schema.events import CRITICAL, FIRST_KINDS, INFO, RANKS, SEVERITIES, WARNING
from tickwatch.service.schema.series import VOLUME, is_reading, split_series
from tickwatch.service.schema.sources import CUSTOM
from tickwatch.service.schema.ticks import DAY, HOUR, MINUTE

# For a warning, and for a critical: how seldom the coin makes such a move, and its least size.
_PERIODS = (3 * DAY, 15 * DAY)
_LEAST_CHANGES = (0.01, 0.02)
WARNING_PERIOD = _PERIODS[0]
# A move that is critical by its rarity may be this many times as common, and still warn.
_OUT_OF_THE_BLUE = 2.5
# However wild its coin, a move of this log within four hours is one rank higher. Beyond that the
# size grows as the root of the span.
_HUGE = 0.2
_WICK_DISCOUNT = 3

# What an operator would act on: dear block space, a stalled chain, or blocks that stay empty.
_BLOCK_TROUBLE = {
    ("base_fee", "up", "sustained"),
    ("base_fee", "up", "sudden"),
    ("fees", "up", "sustained"),
    ("interval", "up", "sudden"),
    ("interval", "up", "sustained"),
    ("gas_used", "down", "sustained"),
    ("tx_count", "down", "sustained"),
}
# Ethereum has 7,200 blocks a day, so rarity counts in time and not in blocks.
_BLOCK_PERIODS = (30 * DAY, 365 * DAY)
# A perpetual's readings are evidence in its price's incident. Alone, only the rarest warn.
_READING_PERIOD = 365 * DAY


def rank_by_size(change: float, span: int, period: float, interval: int) -> int:
    """The rank of a price's move of `change` in `span`, which its coin makes once in `period`."""
    minute = minute_of(interval)
    rank = INFO + sum(
        period * MINUTE / minute >= least_period and abs(change) >= least_change
        for least_period, least_change in zip(_PERIODS, _LEAST_CHANGES, strict=True)
    )
    huge = _HUGE * math.sqrt(max(span / (4 * HOUR), 1))
    return min(rank + (change <= math.expm1(-huge) or change >= math.expm1(huge)), CRITICAL)


def rank_of_pattern(rank: int, probability: float, options: EngineOptions) -> int:
    """The rank of a pump, a depeg or a stuck price: its own, unless severity is by rarity alone."""
    if options.severity_by == "size":
        return rank
    return max(sum(probability < below for below in options.severities), INFO)


def period_of_wick(period: float, as_move: float) -> float:
    """A wick is over before anyone can act, so it counts for less than its rarity.

    `as_move` is the period of any move as large.
    """
    return max(period / _WICK_DISCOUNT, min(as_move, period))


def weigh(finding: Finding, columns: Columns, options: EngineOptions) -> None:
    """Lower the severity of an alert that was ranked by its rarity alone to what it deserves."""
    alert = finding.alert
    if options.severity_by == "size" and alert.kind in FIRST_KINDS.values():
        rank = RANKS[alert.severity]
        if rank > INFO:
            alert.severity = SEVERITIES[min(rank, _highest_rank(finding, columns)) - 1]


def _highest_rank(finding: Finding, columns: Columns) -> int:
    alert = finding.alert
    if move := alert.move:
        span = finding.time + finding.interval - finding.since
        weekly = float(columns["move"]["weekly"][finding.at])
        period = period_of(move.origin, move.to, span, weekly, finding.interval)
        if math.isnan(period):  # With no scale yet, only the least sizes apply.
            period = math.inf
        rank = rank_by_size(move.change, span, period, finding.interval)
        if rank == INFO and alert.severity == "critical":
            period *= _OUT_OF_THE_BLUE
            return min(rank_by_size(move.change, span, period, finding.interval), WARNING)
        return rank
    if split_series(alert.series)[1] == VOLUME:
        return INFO
    if is_reading(alert.series):
        return INFO + (alert.return_period_s * 1000 >= _READING_PERIOD)
    source, subject, *_, metric = alert.series.split(":")
    if source != CUSTOM and subject == "block":
        if (metric, alert.direction, alert.kind) not in _BLOCK_TROUBLE:
            return INFO
        return INFO + sum(alert.return_period_s * 1000 >= period for period in _BLOCK_PERIODS)
    return CRITICAL
