"""A series' cadence, found from the gaps between its points, and its count of steps."""

from tickwatch.detectors._kernel import Floats, Record, formula, record

TIMED, PER_BLOCK = 0, 1

HOUR = 3_600_000.0
DAY = 24 * HOUR
WEEK = 7 * DAY
YEAR = 365.2425 * DAY
MONTH = YEAR / 12

_GAPS = 31
_MEMORY = 1000
# Gaps within this share of one another are alike. February is 10% shorter than January.
_ALIKE = 0.12

CLOCK = record(
    points="i8",
    order="i8",
    time="i8",
    step="i8",  # Steps since the first point, skipped ones included.
    cadence="f8",  # In ms; 0 while unknown.
    mean_gap="f8",
    gaps=("f8", _GAPS),
)


def kind_of(series_id: str) -> int:
    """The kind to pass to `GeneralModel.step` for this series."""
    return PER_BLOCK if series_id.startswith(("bitcoin:block:", "ethereum:block:")) else TIMED


@formula
def _lower_median(gaps: Floats, count: int) -> float:
    median = 0.0
    for i in range(count):
        below = 0
        for j in range(count):
            below += gaps[j] < gaps[i]
        if 2 * below < count:
            median = max(median, gaps[i])
    return median


@formula
def _on_calendar(gap: float) -> float:
    """Months, quarters and years vary in length, so their cadence is the average one."""
    months = round(gap / MONTH)
    return months * MONTH if months > 0 and abs(gap - months * MONTH) < 3 * DAY else gap


@formula
def _learn_cadence(clock: Record, gap: float) -> None:
    """The usual gap where most gaps are alike, and else the mean gap."""
    clock.gaps[(clock.points - 1) % _GAPS] = gap
    clipped = min(gap, 10 * clock.mean_gap) if clock.points > 1 else gap
    clock.mean_gap += (clipped - clock.mean_gap) / min(clock.points, _MEMORY)
    if gap == clock.cadence:
        return
    count = min(clock.points, _GAPS)
    median = _lower_median(clock.gaps, count)
    alike = 0
    for i in range(count):
        alike += abs(clock.gaps[i] - median) <= _ALIKE * median
    clock.cadence = _on_calendar(median) if 2 * alike >= count else clock.mean_gap


@formula
def advance_clock(clock: Record, order: int, time: int, per_block: bool) -> None:
    if clock.points > 0:
        gap = float(time) - float(clock.time)
        if per_block:
            steps = order - clock.order
            clock.mean_gap += (gap / steps - clock.mean_gap) / min(clock.points, _MEMORY)
            clock.cadence = max(clock.mean_gap, 0.0)
        else:
            gap = max(gap, 1.0)
            _learn_cadence(clock, gap)
            steps = max(round(gap / clock.cadence), 1)
        clock.step += steps
    clock.points += 1
    clock.order, clock.time = order, time
