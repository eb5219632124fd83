"""Chooses the candles, blocks and start time that `demo` and `simulate` play."""

import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Self

import numpy as np

from tickwatch.detectors._kernel import Records
from tickwatch.service.schema.errors import InputError
from tickwatch.service.schema.sources import MARKET, VENUES
from tickwatch.service.schema.ticks import DAY, HOUR, MINUTE, Candles
from tickwatch.service.schema.times import iso
from tickwatch.service.simulator.chains.data import is_block_file, made_up_chains, read_blocks
from tickwatch.service.simulator.made_up import made_up_market, on_another_venue
from tickwatch.service.simulator.simulator import exchange_of
from tickwatch.service.sources.files.options import ReadOptions

_HISTORY_DAYS, _MADE_UP_DAYS_AHEAD = 4, 2
_LEAST_HISTORY = 2 * DAY
_LONGEST_MADE_UP_CHAIN = 60 * DAY
_LEAD = 30 * MINUTE
_TYPICAL_COINS = 20


@dataclass(frozen=True, slots=True)
class Programme:
    """`label` tells users what is real and what is not."""

    candles: Sequence[Candles]
    blocks: dict[str, Records]
    start: int
    label: str
    hours: Sequence[Candles] = ()
    venues: Mapping[str, Sequence[Candles]] = field(default_factory=dict)

    def also_on(self, venues: Sequence[str], seed: int, coins_shared: int = 0) -> Self:
        """With the last `coins_shared` coins, or all, listed on these venues too."""
        if unknown := [name for name in venues if name not in VENUES]:
            raise InputError(f"there is no venue {unknown[0]!r}; there are {', '.join(VENUES)}")
        coins = [part for part in self.candles if len(part.rows)][-coins_shared:]
        others = {
            name: [on_another_venue(c, exchange_of(name).spell(c.symbol), seed + k) for c in coins]
            for k, name in enumerate(VENUES)
            if name in venues and name != MARKET and coins
        }
        note = " The other venues are made up from the same candles." if others else ""
        return replace(self, venues=others, label=self.label + note)


def plan(
    files: Sequence[Path],
    options: ReadOptions,
    *,
    start: int | None,
    seed: int,
    eventful: bool,
    hours: Sequence[Path] = (),
) -> Programme:
    """The files' data, with made-up data for what they lack.

    Without a `start`, an `eventful` programme begins shortly before its most volatile hour.
    """
    if hours and not files:
        raise InputError("--hours needs files of one-minute candles to go before")
    if not files:
        start = int(time.time() * 1000) // MINUTE * MINUTE if start is None else start
        end = start + _MADE_UP_DAYS_AHEAD * DAY
        market = made_up_market(seed=seed, end=end, days=_HISTORY_DAYS + _MADE_UP_DAYS_AHEAD)
        label = "Simulated: this market and both chains are made up."
        return Programme(market, made_up_chains(seed, start, end), start, label)

    candles, blocks = _read(files, options)
    earlier = _read(hours, options)[0]
    if wrong := [part.symbol for part in earlier if part.interval != HOUR]:
        raise InputError(f"--hours takes hourly candles, and those of {wrong[0]} are not")
    spans = [(int(rows["time"][0]), int(rows["time"][-1])) for rows in blocks.values()]
    if candles:
        times = [int(part.rows["time"][end]) for part in candles for end in (0, -1)]
        spans.append((min(times), max(times)))
    first, last = max(span[0] for span in spans), min(span[1] for span in spans)
    if first > last:
        raise InputError(f"the files do not overlap: some end at {iso(last)}, before others begin")
    if start is None:
        start = min(first + _HISTORY_DAYS * DAY, (first + last) // 2) // MINUTE * MINUTE
        if eventful and candles and not blocks:
            start = _before_wildest_hour(candles, first, last)
    if blocks:
        return Programme(
            candles, blocks, start, "Simulated: recorded data is being played back.", earlier
        )
    blocks = made_up_chains(seed, start, min(max(last, start), start + _LONGEST_MADE_UP_CHAIN))
    label = "Simulated: recorded candles are being played back, and both chains are made up."
    return Programme(candles, blocks, start, label, earlier)


def _read(files: Sequence[Path], options: ReadOptions) -> tuple[list[Candles], dict[str, Records]]:
    from tickwatch.service.sources.files import read_candles

    blocks: dict[str, Records] = {}
    for chain, rows in (read_blocks(path, options) for path in files if is_block_file(path)):
        if chain in blocks:
            raise InputError(f"give one file of {chain} blocks, not several")
        blocks[chain] = rows
    others = [path for path in files if not is_block_file(path)]
    return read_candles(others, options) if others else [], blocks


def _before_wildest_hour(candles: Sequence[Candles], first: int, last: int) -> int:
    """Leaves enough history to warm up, or else half the data."""
    earliest = min(first + _LEAST_HISTORY, (first + last) // 2) // MINUTE * MINUTE
    turmoil = np.zeros((last - first) // HOUR + 1)
    for part in candles[:_TYPICAL_COINS]:
        moves = np.abs(np.diff(np.log(part.rows["close"])))
        hours = (part.rows["time"][1:] - first) // HOUR
        turmoil += np.bincount(hours, np.nan_to_num(moves), len(turmoil))
    turmoil[: (earliest - first) // HOUR] = 0
    return max(earliest, first + int(turmoil.argmax()) * HOUR - _LEAD)
