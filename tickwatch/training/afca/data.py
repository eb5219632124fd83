"""Training sequences, made by the serving code from many baskets drawn out of one."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from tickwatch.detectors._kernel import Ints, Records
from tickwatch.detectors.afca import MIN_COINS
from tickwatch.detectors.afca.detector import FIT_AGE
from tickwatch.detectors.afca.features import COIN, basket_inputs

WINDOW = 48
# A window starts with an empty memory, which serving never has. Its first bars are not scored.
BURN_IN = 8
# The share of drawn baskets whose prices are rounded to coarser ticks.
COARSE_SHARE = 0.35
# Such a tick lies between these multiples of the coin's mean move.
COARSE_TICKS = (0.1, 3.0)


def coin_inputs(basket: Sequence[Records], interval: int) -> list[Records]:
    """The network's inputs for each coin of a basket: one record for each of its candles."""
    lengths = [len(candles) for candles in basket]
    joined, rows = np.concatenate(basket), np.repeat(np.arange(len(basket)), lengths)
    order = np.argsort(joined["time"], kind="stable")
    inputs = basket_inputs(np.zeros(len(basket), COIN), rows[order], joined[order], interval)
    return np.split(inputs[np.argsort(order)], np.cumsum(lengths)[:-1])


def split_time(basket: Sequence[Records], share: float) -> int:
    """The start of the bar that has `share` of the basket's bars before it."""
    times = np.unique(np.concatenate([candles["time"] for candles in basket]))
    return int(times[min(int(share * len(times)), len(times) - 1)])


def draw_sequences(
    basket: Sequence[Records], interval: int, *, draws: int, limit: int, random: np.random.Generator
) -> list[tuple[Ints, Records]]:
    """Times and inputs of coins in `draws` baskets of random sizes; about `limit` candles in all.

    A model that has met only one basket, at one tick size, would not suit a user's.
    """
    sequences = []
    for _ in range(draws):
        size = round(MIN_COINS * (len(basket) / MIN_COINS) ** random.random() ** 0.5)
        drawn = [basket[i] for i in random.choice(len(basket), size, replace=False)]
        if random.random() < COARSE_SHARE:
            drawn = [_coarsen(candles, random) for candles in drawn]
        kept = 0
        for candles, inputs in zip(drawn, coin_inputs(drawn, interval), strict=True):
            ready = ~np.isnan(inputs["unit"]) & (inputs["age"] >= FIT_AGE)
            sequences.append((candles["time"][ready], inputs[ready]))
            kept += int(ready.sum())
            if kept >= limit / draws:
                break
    return sequences


def _coarsen(candles: Records, random: np.random.Generator) -> Records:
    closes = candles["close"]
    move = np.nanmean(np.abs(np.diff(closes, prepend=closes[0])))
    tick = min(move * np.exp(random.uniform(*np.log(COARSE_TICKS))), np.nanmin(closes) / 50)
    coarse = candles.copy()
    if tick > 0:
        for name in ("open", "high", "low", "close"):
            coarse[name] = np.round(candles[name] / tick) * tick
    return coarse


@dataclass(frozen=True, slots=True)
class Batch:
    """Windows as (time, window, ...). `moves` are in residual units, and `units` in log returns."""

    inputs: tuple[Tensor, Tensor, Tensor]
    moves: Tensor
    units: Tensor
    traded: Tensor


class Windows:
    """Every run of `length` bars that lies inside one sequence."""

    def __init__(self, sequences: Sequence[Records], length: int) -> None:
        self._inputs = np.concatenate(sequences)
        self._steps = np.arange(length)[:, None]
        ends = np.cumsum([len(sequence) for sequence in sequences])
        self._starts = np.concatenate(
            [
                np.arange(end - len(s), end - length + 1)
                for s, end in zip(sequences, ends, strict=True)
            ]
        )

    def __len__(self) -> int:
        return len(self._starts)

    def draw(self, count: int, random: np.random.Generator) -> Batch:
        return self._batch(random.choice(self._starts, count))

    def spread(self, count: int) -> Batch:
        """Up to `count` windows, evenly spaced, that do not overlap."""
        return self._batch(self._starts[:: max(len(self) // count + 1, len(self._steps))])

    def _batch(self, starts: Ints) -> Batch:
        rows = self._inputs.take(starts + self._steps)

        def tensor(values: np.ndarray) -> Tensor:
            return torch.from_numpy(np.ascontiguousarray(values, np.float32))

        return Batch(
            (tensor(rows["characteristics"]), tensor(rows["portfolios"]), tensor(rows["risks"])),
            moves=tensor(rows["move"] / rows["unit"]),
            units=tensor(rows["unit"]),
            traded=tensor(~rows["idle"]),
        )
