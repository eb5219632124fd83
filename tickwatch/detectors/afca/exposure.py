"""How a coin has followed the market so far: its betas, and the size of its residuals."""

import math

from tickwatch.detectors._kernel import Record, formula, record

# Memories are in bars.
BETA_MEMORY, SLOW_BETA_MEMORY, FAST_BETA_MEMORY = 150, 1000, 20
SIZE_MEMORIES = (3, 10, 35, 500)
LAG_MEMORY = 1000
# Priors count as this many bars of unit signal: a beta leans on 1, and a lag's slope on 0.
BETA_PRIOR, FAST_BETA_PRIOR, LAG_PRIOR = 5.0, 20.0, 200.0
# The last residual, the sum of the recent ones, and the market's last move.
LAGS = 3
GAP_DECAY = 0.75
SMALLEST_UNIT = 1e-6
# In units. A larger residual is clipped to this before it is learned.
RESIDUAL_CLIP = 10.0
LARGEST_LAG = 4.0

SLOPE = record(cross="f8", square="f8")
EXPOSURE = record(
    age="i8",  # Bars in which the coin traded.
    bars="i8",  # Bars in which it had a market to compare with.
    beta=SLOPE,
    slow_beta=SLOPE,
    fast_beta=SLOPE,
    sizes=("f8", len(SIZE_MEMORIES)),  # Mean absolute residuals.
    lags=("f8", LAGS),
    lag_cross=("f8", LAGS),
    lag_square=("f8", LAGS),
    last_size="f8",
    market_size="f8",
    last_market_size="f8",
    dispersion="f8",
    missed="f8",  # What the market implied while the coin did not trade.
)


@formula
def slope(state: Record, prior: float, weight: float) -> float:
    return float((state.cross + weight * prior) / (state.square + weight))


@formula
def _learn_slope(state: Record, x: float, y: float, memory: int) -> None:
    state.cross += x * y - state.cross / memory
    state.square += x * x - state.square / memory


@formula
def clip(value: float, bound: float) -> float:
    return min(max(value, -bound), bound)


@formula
def beta_of(state: Record) -> float:
    return slope(state.beta, 1.0, BETA_PRIOR)


@formula
def unit_of(state: Record) -> float:
    """The usual size of the coin's residual, in which the network sees everything."""
    return max(math.sqrt(state.sizes[2] * state.sizes[3]), SMALLEST_UNIT)


@formula
def learn_size(state: Record, size: float) -> None:
    state.age += 1
    sizes = state.sizes
    for k, memory in enumerate(SIZE_MEMORIES):
        sizes[k] += (size - sizes[k]) / min(state.age, memory)
    state.last_size = size


@formula
def learn_betas(state: Record, market: float, move: float, unit: float) -> None:
    # Weighted least squares. Errors grow with the market's move, so no one bar sets the slope.
    error = math.sqrt(unit**2 + (0.1 * market) ** 2)
    x, y = market / error, move / error
    _learn_slope(state.beta, x, y, BETA_MEMORY)
    _learn_slope(state.slow_beta, x, y, SLOW_BETA_MEMORY)
    _learn_slope(state.fast_beta, x, y, FAST_BETA_MEMORY)


@formula
def learn_lags(state: Record, residual: float, market: float) -> None:
    """Learn how far the coin catches up with what it missed. Both are in their usual sizes."""
    residual = clip(residual, LARGEST_LAG)
    lags, cross, square = state.lags, state.lag_cross, state.lag_square
    for k in range(LAGS):
        cross[k] += lags[k] * residual - cross[k] / LAG_MEMORY
        square[k] += lags[k] ** 2 - square[k] / LAG_MEMORY
    lags[1] = GAP_DECAY * lags[1] + (1 - GAP_DECAY) * lags[0]
    lags[0] = residual
    lags[2] = clip(market, LARGEST_LAG)


@formula
def learn_market(state: Record, market: float, dispersion: float) -> None:
    state.bars += 1
    rate = 1 / min(state.bars, SIZE_MEMORIES[2])
    state.last_market_size = abs(market)
    state.market_size += rate * (abs(market) - state.market_size)
    state.dispersion += rate * (dispersion - state.dispersion)
