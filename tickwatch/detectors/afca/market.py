"""One bar's portfolios, as each coin sees them: made of the other coins only.

Each move is first pulled to within a few residual sizes of what the median coin implies. So one
collapse cannot drag the market, while a crash moves the median and passes through whole.

The median of the others takes at most four values in a bar, whichever coin is left out. The sums
are made once for each value, and a coin then subtracts its own term: linear cost, and no coin's
move reaches its own fit, not even through the others' bounds.
"""

import math

import numpy as np

from tickwatch.detectors._kernel import Floats, Record, Records, formula, kernel, record
from tickwatch.detectors.afca.chart import TRAITS
from tickwatch.detectors.afca.cross_section import exact, median_without
from tickwatch.detectors.afca.exposure import clip

MIN_COINS = 5
SECTORS = 4
# The portfolios beside the market: one for each sector and one for each ranked trait.
TILTS = SECTORS + TRAITS
# In residual units, and as a share of the move that the median implies.
BOUND, BOUND_GROWTH = 4.0, 0.2
# Stablecoins and pairs that hardly trade say nothing about where the market went.
VOTING_BETA = 0.3
LEAST_BETA = 0.02

# One coin in one bar. Only members are in the portfolios; a newcomer watches until it has a beta.
QUOTE = record(
    candle="i8",
    member="?",
    move="f8",
    beta="f8",
    unit="f8",
    range="f8",
    tilts=("f8", TILTS),
    weight="f8",
    vote="f8",
    centre="f8",
    # What the other coins did.
    market="f8",
    dispersion="f8",
    commotion="f8",  # Their ranges over their usual ranges, which show a whipsaw inside the bar.
    spreads=("f8", TILTS),  # Their residuals, summed with their tilts as weights.
)
_SUMS = record(
    count="f8",
    weight="f8",
    market="f8",
    dispersion="f8",
    commotion="f8",
    moves=("f8", TILTS),
    betas=("f8", TILTS),
)


@formula
def bounded_move(quote: Record, market: float) -> float:
    implied = quote.beta * market
    bound = BOUND * math.sqrt(quote.unit**2 + (BOUND_GROWTH * implied) ** 2)
    return float(implied + clip(quote.move - implied, bound))


@formula
def _weigh(quotes: Records) -> None:
    """Weights of generalised least squares, capped so that twin listings cannot take over."""
    total, members = 0.0, 0
    for quote in quotes:
        total += exact(quote.unit) * quote.member
        members += quote.member
    for quote in quotes:
        noise = quote.unit * members / total
        quote.weight = max(quote.beta, LEAST_BETA) / (noise**2 + 0.25)


@formula
def _find_centres(quotes: Records, votes: Floats) -> None:
    followers = 0
    for quote in quotes:
        followers += quote.member and quote.beta > VOTING_BETA
    count = 0
    for quote in quotes:
        quote.vote = math.nan
        if quote.member and (quote.beta > VOTING_BETA or followers < MIN_COINS - 1):
            quote.vote = votes[count] = quote.move / max(quote.beta, VOTING_BETA)
            count += 1
    ordered = votes[:count]
    ordered.sort()
    for quote in quotes:
        quote.centre = median_without(ordered, quote.vote)


@formula
def _add(sums: Record, quote: Record, centre: float, sign: float) -> None:
    move = bounded_move(quote, centre)
    sums.count += sign
    sums.weight += sign * exact(quote.weight)
    sums.market += sign * exact(quote.weight * move)
    sums.dispersion += sign * exact(abs(move - quote.beta * centre) / quote.unit)
    sums.commotion += sign * exact(quote.range)
    # Betas are scaled down to keep their sums within the range where they are exact.
    size, exposure = move / quote.unit, quote.beta / quote.unit / 1024
    moves, betas, tilts = sums.moves, sums.betas, quote.tilts
    for k in range(TILTS):
        moves[k] += sign * exact(tilts[k] * size)
        betas[k] += sign * exact(tilts[k] * exposure)


@formula
def _read(sums: Record, quote: Record) -> None:
    quote.market = sums.market / sums.weight if sums.weight > 0 else 0.0
    quote.dispersion = sums.dispersion / sums.count
    quote.commotion = sums.commotion / sums.count
    spreads, moves, betas = quote.spreads, sums.moves, sums.betas
    for k in range(TILTS):
        spreads[k] = moves[k] - 1024 * betas[k] * quote.market


@kernel
def form_portfolios(quotes: Records) -> None:
    """Fill in what the others did. At least `MIN_COINS` of the quotes must be members."""
    _weigh(quotes)
    _find_centres(quotes, np.empty(len(quotes)))
    for first in quotes:
        centre = first.centre
        if math.isnan(centre):
            continue
        sums = np.zeros(2, _SUMS)
        for quote in quotes:
            if quote.member:
                _add(sums[0], quote, centre, 1.0)
        for quote in quotes:
            if quote.centre == centre:
                sums[1] = sums[0]
                if quote.member:
                    _add(sums[1], quote, centre, -1.0)
                _read(sums[1], quote)
                quote.centre = math.nan
