"""The distribution of standardised errors, learned from them.

It is a CDF on fixed knots that starts as a Student t with four degrees of freedom and forgets
slowly, so bands fit skewed and heavy-tailed series alike. Errors are in units of their mean
absolute size. The knots are even in z / (2 + |z|): dense at the centre, sparse in the tails.
"""

import numpy as np

from tickwatch.detectors._kernel import Record, formula, record

KNOTS = 64
REACH = 0.84  # The outer knots, squashed: errors of ±10.5. Beyond them the tails are powers.
SPACING = 2 * REACH / (KNOTS - 1)
PRIOR_WEIGHT = 200
MEMORY = 20_000

SHAPE = record(seen="i8", cdf=("f8", KNOTS))

_SQUASHED = np.linspace(-REACH, REACH, KNOTS)
_ERRORS = 2 * _SQUASHED / (1 - np.abs(_SQUASHED))
# A t(4) has a mean absolute value of 1, and a closed CDF.
_SINES = _ERRORS / np.sqrt(4 + _ERRORS**2)
_PRIOR = 0.5 + 0.75 * _SINES * (1 - _SINES**2 / 3)
# A trace of the prior stays for good, so that no range of values becomes impossible.
_TRACE = 0.002


@formula
def _squash(error: float) -> float:
    return error / (2 + abs(error))


@formula
def start_shape(shape: Record) -> None:
    for k in range(KNOTS):
        shape.cdf[k] = _PRIOR[k]


@formula
def shape_cdf(shape: Record, error: float) -> float:
    cdf, squashed = shape.cdf, _squash(error)
    if abs(squashed) >= REACH:
        beyond = ((1 - abs(squashed)) / (1 - REACH)) ** 4
        return float(cdf[0] * beyond if error < 0 else 1 - (1 - cdf[KNOTS - 1]) * beyond)
    position = (squashed + REACH) * (1 / SPACING)
    k = min(int(position), KNOTS - 2)
    return float(cdf[k] + (position - k) * (cdf[k + 1] - cdf[k]))


@formula
def shape_quantile(shape: Record, level: float) -> float:
    cdf = shape.cdf
    if level <= cdf[0]:
        squashed = (1 - REACH) * (level / cdf[0]) ** 0.25 - 1
    elif level >= cdf[KNOTS - 1]:
        squashed = 1 - (1 - REACH) * ((1 - level) / (1 - cdf[KNOTS - 1])) ** 0.25
    else:
        k, stride = 0, KNOTS // 2
        while stride:
            k += stride * (cdf[k + stride] < level)
            stride //= 2
        squashed = (k + (level - cdf[k]) / (cdf[k + 1] - cdf[k])) * SPACING - REACH
    return float(2 * squashed / (1 - abs(squashed)))


@formula
def learn_shape(shape: Record, error: float, symmetric: bool) -> None:
    shape.seen += 1
    rate = 1 / min(shape.seen + PRIOR_WEIGHT, MEMORY)
    squashed = _squash(error)
    mirrored = -squashed if symmetric else squashed
    cdf, half = shape.cdf, (1 - _TRACE) / 2
    for k in range(KNOTS):
        below = (half if squashed <= _SQUASHED[k] else 0.0) + _TRACE * _PRIOR[k]
        below += half if mirrored <= _SQUASHED[k] else 0.0
        cdf[k] += rate * (below - cdf[k])
