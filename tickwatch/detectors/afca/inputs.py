"""What the network is told about one coin in one bar. Returns are in the coin's residual unit."""

import math

from tickwatch.detectors._kernel import Floats, Record, formula, record
from tickwatch.detectors.afca.chart import TRAITS, relative_tick
from tickwatch.detectors.afca.exposure import (
    BETA_PRIOR,
    FAST_BETA_PRIOR,
    LAG_PRIOR,
    LAGS,
    SMALLEST_UNIT,
    clip,
    slope,
)
from tickwatch.detectors.afca.market import SECTORS
from tickwatch.detectors.models import Features

FEATURES = Features("afca", 1)

CHARACTERISTICS = TRAITS + 14
PORTFOLIOS = 5 + SECTORS + TRAITS + 2 * LAGS
RISKS = 15
# A coin in free fall has a huge unit. The side portfolios may move its fit only as far as they
# would move that of a coin this many times as wild as the market.
REACH = 4.0

INPUTS = record(
    move="f8",  # NaN for a coin's first candle and across a gap.
    unit="f8",  # NaN where the rest is not filled in.
    tick="f8",
    calm="f8",  # The residual's size if the coin had no trouble of its own.
    age="i8",
    idle="?",  # The price never moved: nobody traded.
    characteristics=("f4", CHARACTERISTICS),  # Known before the bar. They set the betas.
    portfolios=("f4", PORTFOLIOS),  # Returns of the other coins. They make the factors.
    risks=("f4", RISKS),  # Variances that the residual's may be made of.
)


@formula
def _squash(ratio: float) -> float:
    """Nearly the logarithm around 1, but bounded by 2, and cheaper."""
    return 2 * (ratio - 1) / (ratio + 1)


@formula
def market_size(exposure: Record) -> float:
    return float(max(exposure.market_size, SMALLEST_UNIT))


@formula
def write_characteristics(
    inputs: Record, coin: Record, quote: Record, strengths: Floats, members: int
) -> None:
    out, exposure, unit = inputs.characteristics, coin.exposure, quote.unit
    for k in range(TRAITS):
        out[k] = quote.tilts[SECTORS + k]
    conditions = (
        clip(quote.beta - 1, 2.0),
        _squash(market_size(exposure) / unit),
        _squash(exposure.last_market_size / market_size(exposure)),
        _squash(exposure.last_size / unit),
        _squash(exposure.sizes[0] / unit),
        _squash(exposure.sizes[1] / unit),
        _squash(exposure.sizes[2] / unit),
        _squash(exposure.dispersion),
        _squash(coin.chart.last_range),
        _squash(coin.chart.last_volume),
        _squash(1 + relative_tick(coin.chart) / unit),
        _squash(strengths[0]),
        _squash(1 + 10 / members),
        _squash(1 + 100 / exposure.age),
    )
    for k, condition in enumerate(conditions):
        out[TRAITS + k] = condition


@formula
def write_portfolios(
    inputs: Record, coin: Record, quote: Record, strengths: Floats, members: int
) -> None:
    out, exposure, beta = inputs.portfolios, coin.exposure, quote.beta
    market = quote.market / quote.unit
    # Betas draw together in a large move, so its excess over a usual one is a factor of its own.
    excess = market - clip(market, 2 * market_size(exposure) / quote.unit)
    out[0] = beta * market
    out[1] = (slope(exposure.slow_beta, 1.0, BETA_PRIOR) - beta) * market
    out[2] = (slope(exposure.fast_beta, beta, FAST_BETA_PRIOR) - beta) * market
    out[3] = beta * excess
    out[4] = clip(beta, 1.0) * (1 - beta) * excess

    reach = min(REACH * market_size(exposure) / quote.unit, 1.0)
    for k in range(SECTORS + TRAITS):
        # Each is the coin's share of a regression of the others' residuals on their tilts.
        shrink = strengths[k] / (1 + strengths[k]) if k < SECTORS else 1 / (1 + members / 3)
        out[5 + k] = reach * shrink * quote.tilts[k] * quote.spreads[k]
    at = 5 + SECTORS + TRAITS
    for k in range(LAGS):
        lag = reach * exposure.lags[k]
        out[at + k] = lag * exposure.lag_cross[k] / (exposure.lag_square[k] + LAG_PRIOR)
        out[at + LAGS + k] = lag * min(abs(beta), 1.0) / 8


@formula
def write_risks(inputs: Record, coin: Record, quote: Record) -> None:
    exposure, unit = coin.exposure, quote.unit
    recent, lately, usual = exposure.sizes[0], exposure.sizes[1], exposure.sizes[2]
    dispersion = quote.dispersion / max(exposure.dispersion, 0.1)
    # Trouble in the market reaches a coin as far as the coin follows the market.
    linked = min(abs(quote.beta) * market_size(exposure) / unit * 2, 1.0)
    sizes = (
        exposure.last_size,
        recent,
        lately,
        usual,
        exposure.sizes[3],
        lately * coin.chart.last_range,
        usual * coin.chart.last_range,
        linked * unit * quote.dispersion,
        linked * lately * dispersion,
        linked * usual * quote.commotion,
        linked * lately * math.sqrt(quote.commotion * dispersion),
        quote.beta * quote.market,
        linked * lately * quote.market / market_size(exposure),
        relative_tick(coin.chart),
        exposure.missed,
    )
    for k, size in enumerate(sizes):
        inputs.risks[k] = min((size / unit) ** 2, 1e8)
    habit = exposure.sizes[3] * max(1.0, linked * quote.dispersion)
    implied, tick = 0.1 * quote.beta * quote.market, relative_tick(coin.chart)
    inputs.calm = math.sqrt(habit**2 + implied**2 + tick**2 + exposure.missed**2)
