"""Which venues list which coins, among the symbols of one engine."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from tickwatch.service.engine.scores import Scores
from tickwatch.service.schema.coins import home_of
from tickwatch.service.schema.sources import MARKET


def venue_of(owner: str) -> str:
    return owner.partition(":")[0]


class Listings:
    """A coin is named by its `home_of`. `are_plain` says that all are the default venue's."""

    def __init__(self, owners: Iterable[str]) -> None:
        self.by_venue: defaultdict[str, list[str]] = defaultdict(list)
        self.by_coin: defaultdict[str, list[str]] = defaultdict(list)
        for owner in sorted(owners):
            self.by_venue[venue_of(owner)].append(owner)
            self.by_coin[home_of(owner)].append(owner)
        self.are_plain = self.by_venue.keys() <= {MARKET}

    def elsewhere(self, owner: str) -> list[str]:
        """The same coin's listings on other venues."""
        alike = self.by_coin.get(home_of(owner), ())
        return [other for other in alike if venue_of(other) != venue_of(owner)]

    def firsts(self, bars: Scores) -> NDArray[np.bool_]:
        """Of one venue's bars, one for each coin and time: that of the first listing by name."""
        if self.are_plain:
            return np.ones(len(bars), bool)
        coins = np.unique([home_of(owner) for owner in bars.owners], return_inverse=True)[1]
        ranks = np.argsort(np.argsort(bars.owners))
        coin, times = coins[bars.index], bars.ticks["time"]
        order = np.lexsort((ranks[bars.index], coin, times))
        firsts = np.ones(len(bars), bool)
        firsts[order[1:]] = (np.diff(coin[order]) != 0) | (np.diff(times[order]) != 0)
        return firsts


@dataclass(frozen=True, slots=True)
class Standing:
    """Where the venue whose bars are being scored stands among the others.

    Attributes:
        foremost: The highest watermark of any other venue.
        hindmost: The lowest of any venue.
    """

    listings: Listings
    venue: str
    foremost: int
    hindmost: int

    def lists(self, coin: str) -> bool:
        return any(venue_of(owner) == self.venue for owner in self.listings.by_coin.get(coin, ()))
