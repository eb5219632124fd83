"""The sentence that explains each alert."""

import math

from tickwatch.service.schema.events import Band, Move
from tickwatch.service.schema.sources import FUNDING, MARKET, OPEN_INTEREST
from tickwatch.service.schema.ticks import DAY, HOUR
from tickwatch.service.schema.times import duration, iso

# No data can tell rarer events apart.
RAREST = 1e-12
MINUS = "\N{MINUS SIGN}"


def percent(share: float) -> str:
    size = abs(share) * 100
    decimals = 1 if size >= 0.5 or size == 0 else min(1 - math.floor(math.log10(size)), 6)
    if -1 < share < -0.999:
        decimals = math.ceil(-math.log10(max(100 - size, 1e-6)))
    return f"{size:,.{decimals}f}%"


def amount(value: float) -> str:
    return f"{value:,.0f}" if 1000 <= abs(value) < 1e15 else f"{value:.4g}"


def moved(name: str, change: float) -> str:
    if change == 0:
        return f"{name} did not move"
    return f"{name} {'rose' if change > 0 else 'fell'} {percent(change)}"


def signed(change: float) -> str:
    """`−31%`, `+2.4%`. A fall never rounds to all of the price."""
    size = percent(change)
    if abs(change) >= 0.2 and change > -0.99:
        size = f"{abs(change):,.0%}"
    return (MINUS if change < 0 else "+") + size


def price(value: float) -> str:
    """Four or five figures, and no exponent at any size that a price has."""
    if not 1e-12 < value < 1000:
        return amount(value)
    decimals = max(3 - math.floor(math.log10(value)), 2)
    whole, _, fraction = f"{value:.{decimals}f}".partition(".")
    return f"{whole}.{fraction.rstrip('0'):0<2}"


def clock(time: int, now: int) -> str:
    """`20:55 UTC`, with the date unless that is plain."""
    day, _, rest = iso(time).partition("T")
    return f"{rest[:5]} UTC" if now - time <= 12 * HOUR else f"{rest[:5]} UTC on {day}"


def coin_name(subject: str) -> str:
    """`SUI` for Binance's SUIUSDT. Any other quote or venue is spelled out."""
    source, _, symbol = subject.partition(":")
    name = symbol.removesuffix("USDT").removesuffix("-") or symbol
    return name if source == MARKET else f"{name} ({source})"


def rarity(period: float, known: int, unmatched: int = 0, *, trusted: int = 0) -> str:
    """How rare a thing is that is expected once in `period`.

    `known` is how far back the data goes, and no period is claimed beyond both it and what the
    detector's prior can be `trusted` for. `unmatched` is how long it has been since a larger one,
    where that is known.
    """
    if period <= max(known, trusted):
        return f"About once in {duration(period)}."
    if unmatched >= 2 * DAY:
        return f"The largest in {unmatched // DAY:,} days."
    return f"Rarer than {duration(known)} of data can measure."


def headline(subject: str, kind: str, origin: float, to: float, span: int, now: float) -> str:
    """`SUI −31% in 25 min, now 2.21`."""
    move = f"{coin_name(subject)} {signed(Move.change_of(origin, to))}"
    if kind == "wick":
        return f"{move} in {duration(span)}, a wick to {price(to)}, now {price(now)}"
    return f"{move} in {duration(span)}, now {price(now)}"


def redenomination(origin: float, to: float) -> str:
    """A sentence for a price that is 100, 1,000 or more times what it was, or else nothing."""
    power = math.log10(to) - math.log10(origin)
    if abs(power) < 1.5 or abs(power - round(power)) > 0.02 or abs(power) > 15:
        return ""
    return f"That is a factor of {10 ** abs(round(power)):,}, as in a redenomination."


def large_move(symbol: str, origin: float, to: float, span: int) -> str:
    path = f"over {duration(span)}, from {price(origin)} to {price(to)}"
    return (
        f"{moved(symbol, Move.change_of(origin, to))} {path}. {redenomination(origin, to)}".strip()
    )


def wick(symbol: str, origin: float, to: float, close: float, span: int) -> str:
    return (
        f"{moved(symbol, Move.change_of(origin, to))} in {duration(span)} to a "
        f"{'high' if to > origin else 'low'} of {price(to)}, and closed at {price(close)}."
    )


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


def reading(series: str, value: float, previous: float, span: int) -> tuple[str, bool]:
    """A sentence on a perpetual's funding, open interest or liquidations, and whether it is up."""
    _, symbol, metric = series.rsplit(":", 2)
    if metric == FUNDING:
        return f"{symbol} funding was settled at {signed(value)} for 8 h.", value > 0
    if metric == OPEN_INTEREST:
        change = value / previous - 1
        return f"{moved(f'{symbol} open interest', change)} in {duration(span)}.", change > 0
    return f"At least ${value:,.0f} of {symbol} was liquidated in a minute.", True


def value_drift(name: str, total: float, span: int) -> str:
    return f"{name} has run {'above' if total > 0 else 'below'} its forecast for {duration(span)}."
