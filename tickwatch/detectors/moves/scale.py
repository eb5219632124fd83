"""The slow scale: the geometric mean of a coin's hourly ranges over the last months.

An hour's range is the same from minutes as from an hourly kline, so either can teach it. An hour
without a trade teaches nothing, which keeps a quiet pair's scale above its tick.
"""

import math

from tickwatch.detectors._kernel import Record, formula, record

SCALE = record(
    hours="f8",  # How many ranges the mean holds.
    mean="f8",  # Of their logs.
    value="f8",
    ends="i8",  # When the hour that is being measured does.
    high="f8",
    low="f8",
)

# The pooled scale counts as this many hours.
_PRIOR_HOURS = 6.0
# After the first day, no hour counts as more than four usual ones. A day-long crash then adds
# under 2% to a settled scale.
_FIRST_DAY, _LARGEST_ERROR = 24.0, math.log(4.0)


@formula
def settled(mean: float, hours: float, pooled: float) -> float:
    """The scale to use. A young one leans on the pooled one, and errs on the wide side."""
    doubt = _PRIOR_HOURS / (hours + _PRIOR_HOURS)
    return math.exp(mean + doubt * (math.log(pooled) - mean)) * (1 + doubt)


@formula
def learn_range(scale: Record, size: float, memory: float) -> None:
    if not size > 0:
        return
    error = math.log(size) - scale.mean
    if scale.hours >= _FIRST_DAY:
        error = min(error, _LARGEST_ERROR)
    scale.hours = min(scale.hours + 1, memory)
    scale.mean += error / scale.hours
