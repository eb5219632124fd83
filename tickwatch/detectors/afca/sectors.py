"""Groups of coins that move together beyond the market, found as the bars arrive.

They are the leading principal components of the residuals, by the incremental method of Weng,
Zhang and Hwang (2003). Each coin keeps only its own loadings, so coins can come and go, and no
covariance matrix is ever formed.
"""

import math

import numpy as np

from tickwatch.detectors._kernel import Floats, Ints, Records, formula, kernel
from tickwatch.detectors.afca.cross_section import exact
from tickwatch.detectors.afca.market import SECTORS, bounded_move

MEMORY = 500
# A coin's own variance says nothing about its peers. Most of it is kept out of its loading.
OWN_SHARE = 0.7
SEED = 0.3


@formula
def write_sector_tilts(coins: Records, rows: Ints, quotes: Records, strengths: Floats) -> None:
    """Write the components as unit vectors over this bar's members, and their eigenvalues."""
    for k in range(SECTORS):
        total = 0.0
        for quote in quotes:
            total += exact(coins[rows[quote.candle]].sectors[k] ** 2) * quote.member
        strengths[k] = math.sqrt(total)
        for quote in quotes:
            loading = coins[rows[quote.candle]].sectors[k] * quote.member
            quote.tilts[k] = loading / strengths[k] if total > 0 else 0.0


@kernel
def learn_sectors(coins: Records, rows: Ints, quotes: Records, strengths: Floats) -> None:
    residuals = np.zeros(len(quotes))
    energy, members = 0.0, 0
    for i, quote in enumerate(quotes):
        if quote.member:
            residual = bounded_move(quote, quote.market) - quote.beta * quote.market
            residuals[i] = residual / quote.unit
            energy += exact(residuals[i] ** 2)
            members += 1
    # A wild bar counts for little more than a calm one.
    damping = 1 / math.sqrt(0.5 + 0.3 * energy / members)

    for k in range(SECTORS):
        score = 0.0
        for i, quote in enumerate(quotes):
            score += exact(quote.tilts[k] * residuals[i])
        for i, quote in enumerate(quotes):
            coin, tilt, residual = coins[rows[quote.candle]], quote.tilts[k], residuals[i]
            if strengths[k] == 0:
                coin.sectors[k] = SEED * damping * residual
            elif quote.member:
                target = damping**2 * residual * (score - OWN_SHARE * tilt * residual)
                coin.sectors[k] += (target - coin.sectors[k]) / min(coin.exposure.age / 2, MEMORY)
            residuals[i] -= score * tilt
        if strengths[k] == 0:
            return
