"""The sentence that explains each alert."""

import math

from tickwatch.service.schema.events import Band
from tickwatch.service.schema.times import duration

# No data can tell rarer events apart.
RAREST = 1e-12


def percent(share: float) -> str:
    size = abs(share) * 100
    decimals = 1 if size >= 0.5 or size == 0 else min(1 - math.floor(math.log10(size)), 6)
    return f"{size:,.{decimals}f}%"


def amount(value: float) -> str:
    return f"{value:,.0f}" if 1000 <= abs(value) < 1e15 else f"{value:.4g}"


def moved(name: str, change: float) -> str:
    if change == 0:
        return f"{name} did not move"
    return f"{name} {'rose' if change > 0 else 'fell'} {percent(change)}"


def rarity(probability: float, interval: int) -> str:
    if probability < 1e-9:
        return "Far beyond anything seen before."
    return f"About once in {duration(interval / probability)}."


def price_jump(symbol: str, value: float, previous: float, band: Band, span: int) -> str:
    expected = (band.high - band.low) / 2 / previous
    usual = f"±{percent(expected)}" if expected else "no move"
    return f"{moved(symbol, value / previous - 1)} in {duration(span)}; {usual} was expected."


def price_drift(symbol: str, change: float, span: int) -> str:
    return f"{moved(symbol, change)} over {duration(span)}."


def own_move(symbol: str, move: float, fit: float) -> str:
    """`move` and `fit` are log returns."""
    change, explained = math.expm1(move), math.expm1(fit)
    if move * fit > 0 and abs(fit) <= abs(move):
        return f"{moved(symbol, change)}; the market explains {percent(explained)}."
    implied = f"a {'rise' if fit > 0 else 'fall'} of {percent(explained)}"
    return f"{moved(symbol, change)}; the market implied {implied}."


def odd_value(name: str, value: float, band: Band) -> str:
    return f"{name} was {amount(value)}; {amount(band.low)} to {amount(band.high)} was expected."


def value_drift(name: str, total: float, span: int) -> str:
    return f"{name} has run {'above' if total > 0 else 'below'} its forecast for {duration(span)}."
