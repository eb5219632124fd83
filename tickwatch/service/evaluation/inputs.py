"""Files as whole arrays, for training and evaluation."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from tickwatch.detectors._kernel import Records
from tickwatch.service.schema.errors import InputError
from tickwatch.service.schema.ticks import Candles
from tickwatch.service.schema.times import duration
from tickwatch.service.sources.files import ReadOptions, open_files


def read_series(
    paths: Sequence[Path], options: ReadOptions
) -> tuple[list[Candles], dict[str, Records]]:
    """Candles or tables, whichever the files hold. They may not hold both."""
    files = open_files(paths, options)
    return (files.candles(), {}) if files.symbols else ([], files.tables())


def one_interval(coins: Sequence[Candles], tables: Mapping[str, Records]) -> int:
    intervals = {coin.interval: coin.symbol for coin in coins}
    for name, rows in tables.items():
        if len(rows) < 2:
            raise InputError(f"{name} has only one value")
        intervals[int(np.median(np.diff(rows["time"])))] = name
    if len(intervals) > 1:
        some = " and ".join(f"{n} has {duration(i)}" for i, n in list(intervals.items())[:2])
        raise InputError(f"a model is for one interval, but {some}")
    return next(iter(intervals))
