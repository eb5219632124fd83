"""How large errors are, and how often there is none.

The two are kept apart. On a pair that trades once in ten minutes, an average over all minutes
would shrink to nothing; the average of the moves that do happen never falls below a tick.
"""

from tickwatch.detectors._kernel import Record, formula, record
from tickwatch.detectors.baseline.settings import BaselineSettings

AVERAGES = record(seen="i8", fast="f8", medium="f8", slow="f8")


@formula
def blend(fast: float, medium: float, slow: float, settings: BaselineSettings) -> float:
    slow_weight = 1 - settings.fast_weight - settings.medium_weight
    return settings.fast_weight * fast + settings.medium_weight * medium + slow_weight * slow


@formula
def expected(averages: Record, settings: BaselineSettings) -> float:
    return blend(averages.fast, averages.medium, averages.slow, settings)


@formula
def learn_averages(averages: Record, value: float, settings: BaselineSettings) -> None:
    averages.seen += 1
    young = 1 / averages.seen
    averages.fast += max(settings.fast_rate, young) * (value - averages.fast)
    averages.medium += max(settings.medium_rate, young) * (value - averages.medium)
    averages.slow += max(settings.slow_rate, young) * (value - averages.slow)
