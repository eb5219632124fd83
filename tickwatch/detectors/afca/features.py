"""Candles to the network's inputs, bar by bar. Serving and training both go through here."""

import math

import numpy as np

from tickwatch.detectors._kernel import Floats, Ints, Record, Records, formula, kernel, record
from tickwatch.detectors.afca.chart import (
    CHART,
    TRAITS,
    relative_range,
    relative_tick,
    update_chart,
    write_traits,
)
from tickwatch.detectors.afca.cross_section import rank_normalise
from tickwatch.detectors.afca.exposure import (
    EXPOSURE,
    RESIDUAL_CLIP,
    beta_of,
    learn_betas,
    learn_lags,
    learn_market,
    learn_size,
    unit_of,
)
from tickwatch.detectors.afca.indicators import PERIOD, close_before
from tickwatch.detectors.afca.inputs import (
    INPUTS,
    market_size,
    write_characteristics,
    write_portfolios,
    write_risks,
)
from tickwatch.detectors.afca.market import (
    MIN_COINS,
    QUOTE,
    SECTORS,
    bounded_move,
    form_portfolios,
)
from tickwatch.detectors.afca.sectors import learn_sectors, write_sector_tilts

COIN = record(chart=CHART, exposure=EXPOSURE, sectors=("f8", SECTORS))
CANDLE = record(time="i8", open="f8", high="f8", low="f8", close="f8", volume="f8")

# Traded bars after which a coin joins the portfolios. Its indicators are ready by then.
MEMBER_AGE = PERIOD
# Beyond this range, sums of prices and their ratios could overflow.
SMALLEST, LARGEST = 1e-100, 1e100


def basket_inputs(coins: Records, rows: Ints, candles: Records, interval: int) -> Records:
    """One `INPUTS` record per candle, advancing `coins[rows[i]]`. Candles come in order of time."""
    inputs = np.zeros(len(candles), INPUTS)
    _run(coins, rows, candles[list(CANDLE.names or ())].astype(CANDLE), interval, inputs)
    return inputs


@formula
def _accept(chart: Record, candle: Record) -> bool:
    """Whether the candle is new and has a price. Mends its other fields."""
    if not SMALLEST < candle.close < LARGEST:
        return False
    if not SMALLEST < candle.low <= candle.close <= candle.high < LARGEST:
        candle.low = candle.high = candle.close
    if not 0 <= candle.volume < LARGEST:
        candle.volume = math.nan
    return bool(chart.indicators.seen == 0 or candle.time > chart.time)


@kernel
def _quote(
    coins: Records, rows: Ints, candles: Records, interval: int, inputs: Records, quotes: Records
) -> tuple[int, int]:
    """Quote each coin that has a return in this bar. Gives the counts of quotes and of members."""
    count = members = 0
    for i in range(len(candles)):
        coin, candle, out = coins[rows[i]], candles[i], inputs[i]
        chart = coin.chart
        out.move = out.unit = math.nan
        if not _accept(chart, candle):
            candle.close = math.nan
        elif chart.indicators.seen > 0 and candle.time - chart.time == interval:
            quote = quotes[count]
            quote.candle = i
            quote.member = coin.exposure.age >= MEMBER_AGE
            quote.move = out.move = math.log(candle.close / close_before(chart.indicators, 1))
            quote.beta, quote.unit = beta_of(coin.exposure), unit_of(coin.exposure)
            quote.range = relative_range(chart, candle)
            out.idle = out.move == 0 and candle.high == candle.low
            out.tick, out.age = relative_tick(chart), coin.exposure.age
            count += 1
            members += quote.member
    return count, members


@kernel
def _write_trait_tilts(coins: Records, rows: Ints, quotes: Records, members: int) -> None:
    traits, ranks = np.empty((TRAITS, members)), np.empty((TRAITS, members))
    at = 0
    for quote in quotes:
        if quote.member:
            write_traits(coins[rows[quote.candle]].chart, traits, at)
            at += 1
    for k in range(TRAITS):
        rank_normalise(traits[k], ranks[k])
    at = 0
    for quote in quotes:
        for k in range(TRAITS):
            quote.tilts[SECTORS + k] = ranks[k, at] if quote.member else 0.0
        at += quote.member


@kernel
def _describe(
    coins: Records, rows: Ints, quotes: Records, strengths: Floats, members: int, inputs: Records
) -> None:
    for quote in quotes:
        coin, out = coins[rows[quote.candle]], inputs[quote.candle]
        if quote.member and coin.exposure.bars > 0:
            out.unit = quote.unit
            write_characteristics(out, coin, quote, strengths, members)
            write_portfolios(out, coin, quote, strengths, members)
            write_risks(out, coin, quote)


@formula
def _learn(exposure: Record, quote: Record, idle: bool) -> None:
    implied = quote.beta * quote.market
    residual = quote.move - implied
    if quote.member:
        learn_betas(exposure, quote.market, bounded_move(quote, quote.market), quote.unit)
        learn_lags(exposure, residual / quote.unit, quote.market / market_size(exposure))
    elif exposure.age > 0:
        learn_betas(exposure, quote.market, quote.move, max(quote.unit, abs(residual) / 4))
    learn_market(exposure, quote.market, quote.dispersion)
    # Sizes describe the bars with trades, or a thin pair's would shrink to nothing between them.
    exposure.missed = 0.9 * exposure.missed + implied if idle else 0.0
    if not idle:
        largest = RESIDUAL_CLIP * quote.unit + abs(implied) if quote.member else math.inf
        learn_size(exposure, min(abs(residual), largest))


@kernel
def _run_bar(
    coins: Records, rows: Ints, candles: Records, interval: int, inputs: Records, room: Records
) -> None:
    count, members = _quote(coins, rows, candles, interval, inputs, room)
    quotes = room[:count]
    if members >= MIN_COINS:
        strengths = np.empty(SECTORS)
        write_sector_tilts(coins, rows, quotes, strengths)
        _write_trait_tilts(coins, rows, quotes, members)
        form_portfolios(quotes)
        _describe(coins, rows, quotes, strengths, members, inputs)
        learn_sectors(coins, rows, quotes, strengths)
    for quote in quotes:
        exposure, idle = coins[rows[quote.candle]].exposure, inputs[quote.candle].idle
        if members >= MIN_COINS:
            _learn(exposure, quote, idle)
        elif not (quote.member or idle):
            # There is no market yet, so the whole move stands in for the residual.
            learn_size(exposure, abs(quote.move))
    for i in range(len(candles)):
        if not math.isnan(candles[i].close):
            update_chart(coins[rows[i]].chart, candles[i])


@kernel
def _run(coins: Records, rows: Ints, candles: Records, interval: int, inputs: Records) -> None:
    room = np.zeros(min(len(coins), len(candles)), QUOTE)
    start = 0
    for end in range(1, len(candles) + 1):
        if end == len(candles) or candles[end].time != candles[start].time:
            if end - start > len(room):
                raise ValueError("a coin has two candles in one bar")
            _run_bar(coins, rows[start:end], candles[start:end], interval, inputs[start:end], room)
            start = end
