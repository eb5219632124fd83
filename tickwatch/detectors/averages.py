"""Three exponentially weighted averages of one quantity: a fast, a medium and a slow one."""

from tickwatch.detectors._kernel import Record, formula, record

AVERAGES = record(seen="i8", fast="f8", medium="f8", slow="f8")

# An error is clipped at this many scales before it is learned, so that a wild one does no harm.
ERROR_CLIP = 50.0


@formula
def learn_averages(averages: Record, value: float, rates: tuple[float, float, float]) -> None:
    """Move each average by its rate. A young one is the plain mean of the values so far."""
    averages.seen += 1
    young = 1 / averages.seen
    averages.fast += max(rates[0], young) * (value - averages.fast)
    averages.medium += max(rates[1], young) * (value - averages.medium)
    averages.slow += max(rates[2], young) * (value - averages.slow)
