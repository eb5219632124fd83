"""Blocks to play: from a CSV file, or made up."""

import re
from pathlib import Path

import numpy as np

from tickwatch.detectors._kernel import Records
from tickwatch.service.schema.errors import InputError
from tickwatch.service.schema.ticks import DAY, HOUR
from tickwatch.service.sources.chains.blocks import BITCOIN, ETHEREUM
from tickwatch.service.sources.files.options import DEFAULT_OPTIONS, ReadOptions

# A value is NaN where it is unknown.
BLOCK = np.dtype(
    [("height", "<i8"), ("time", "<i8")]
    + [(name, "<f8") for name in ("tx_count", "fees", "gas_used", "base_fee")]
)
_NAMES = {
    "height": ("height", "blockheight"),
    "tx_count": ("txcount",),
    "fees": ("fees", "totalfeesat"),
    "gas_used": ("gasused",),
    "base_fee": ("basefee", "basefeepergas"),
}


def is_block_file(path: Path) -> bool:
    if not path.is_file():
        return False
    with path.open("rb") as file:
        start = re.sub(rb"[^a-z]", b"", file.read(1024).lower())
    return b"height" in start and b"txcount" in start


def read_blocks(path: Path, options: ReadOptions = DEFAULT_OPTIONS) -> tuple[str, Records]:
    """The chain's name, and its blocks. A file with `gas_used` is Ethereum's."""
    from tickwatch.service.sources.files.archives import find_sources
    from tickwatch.service.sources.files.formats import load_sheets
    from tickwatch.service.sources.files.numbers import parse_numbers
    from tickwatch.service.sources.files.time_column import read_time_column

    sheet = next(load_sheets(next(find_sources([path], options.max_unpacked_mb)), options))
    time = read_time_column(sheet, options)
    found = {name: columns[0] for name, names in _NAMES.items() if (columns := sheet.find(names))}
    numbers = {name: parse_numbers(sheet, at, options.decimal_mark) for name, at in found.items()}
    heights = numbers.get("height", np.full(len(sheet), np.nan))
    order = np.argsort(heights)
    if not (time.readable.all() and len(order) > 1 and (np.diff(heights[order]) == 1).all()):
        raise InputError(f"{path.name}: blocks need consecutive heights, and a time each")
    blocks = _unknown(len(sheet))
    for name, column in {**numbers, "time": time.times}.items():
        blocks[name] = column[order]
    return (ETHEREUM if "gas_used" in found else BITCOIN).name, blocks


def made_up_chains(seed: int, start: int, end: int) -> dict[str, Records]:
    """Both chains, with two weeks of history before `start`."""
    bitcoin, ethereum = map(np.random.default_rng, np.random.SeedSequence(seed).spawn(2))
    first = (start - 15 * DAY) // 1000 * 1000
    return {
        BITCOIN.name: _bitcoin(bitcoin, first, end),
        ETHEREUM.name: _ethereum(ethereum, first, end),
    }


def _bitcoin(rng: np.random.Generator, first: int, end: int) -> Records:
    count = (end - first) // BITCOIN.spacing
    found = np.sort(rng.integers(first, end, count))
    blocks = _unknown(count)
    blocks["height"] = 800_000 + np.arange(count)
    # Miners' clocks disagree, so times can step back.
    blocks["time"] = (found + rng.integers(-40_000, 40_000, count)) // 1000 * 1000
    demand = _demand(rng, found, 0.15)
    blocks["tx_count"] = np.rint(3000 * demand * rng.lognormal(0, 0.2, count))
    blocks["fees"] = np.rint(6e6 * demand**3 * rng.lognormal(0, 0.4, count))
    return blocks


def _ethereum(rng: np.random.Generator, first: int, end: int) -> Records:
    slots = np.arange(first, end, ETHEREUM.spacing)
    times = slots[rng.random(len(slots)) > 0.006]
    blocks, demand = _unknown(len(times)), _demand(rng, times, 0.1)
    blocks["height"], blocks["time"] = 20_000_000 + np.arange(len(times)), times
    fullness = rng.beta(4, 4, len(times))
    blocks["gas_used"] = np.rint(30e6 * fullness)
    blocks["tx_count"] = rng.poisson(320 * fullness * demand)
    # The fee follows the fullness of the last few blocks.
    pressure = np.convolve(fullness - 0.5, np.append(0, 0.25 * 0.9 ** np.arange(60)))
    blocks["base_fee"] = np.rint(8e9 * demand**4 * np.exp(pressure[: len(times)]))
    return blocks


def _demand(rng: np.random.Generator, times: np.ndarray, rhythm: float) -> np.ndarray:
    """A daily rhythm, on a level that changes slowly."""
    knots = np.arange(times[0], times[-1] + DAY, 6 * HOUR)
    level = np.interp(times, knots, rng.normal(0, 0.06, len(knots)))
    return np.asarray(np.exp(level + rhythm * np.cos(2 * np.pi * (times % DAY - 15 * HOUR) / DAY)))


def _unknown(count: int) -> Records:
    return np.array([(0, 0, *[np.nan] * 4)], BLOCK).repeat(count)
