"""Three running averages of one quantity. The medium one is what inputs are measured against."""

import math

from tickwatch.detectors._kernel import Record, formula, record

AVERAGES = record(seen="i8", fast="f8", medium="f8", slow="f8")

# The most that one value counts for in a scale, in units of that scale.
LARGEST_LESSON = 50.0
# Squares of anything larger overflow.
LARGEST_VALUE = 1e150
WARM_UP = 48


@formula
def learn(averages: Record, value: float) -> None:
    averages.seen += 1
    young = 1 / averages.seen
    averages.fast += max(1 / 10, young) * (value - averages.fast)
    averages.medium += max(1 / 80, young) * (value - averages.medium)
    averages.slow += max(1 / 1500, young) * (value - averages.slow)


@formula
def log_size(size: float) -> float:
    """A size in units of its scale, as an input: near 0 for 1, and bounded."""
    return math.log(0.1 + min(size, 1000.0))


@formula
def squash(x: float) -> float:
    """A signed input: nearly linear up to 2 or so, and within ±8."""
    return 8 * x / (8 + abs(x)) if abs(x) < 1e9 else math.copysign(8.0, x)
