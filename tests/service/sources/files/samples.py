"""Made-up files for the reader's tests."""

import numpy as np

from tickwatch.service.schema.ticks import MINUTE, blank_candles
from tickwatch.service.schema.times import parse_time
from tickwatch.service.sources.files import ReadOptions, open_files

START = parse_time("2024-01-13T23:50:00Z")
HEADER = ["time", "open", "high", "low", "close", "volume"]


def candles(count=30, *, start=START, interval=MINUTE, price=42_000.25):
    step = np.arange(count)
    rows = blank_candles(count)
    rows["time"] = start + step * interval
    rows["open"], rows["close"] = price + step, price + step + 1
    rows["high"], rows["low"] = rows["close"] + 2.5, rows["open"] - 0.5
    rows["volume"] = 1000.5 + step
    return rows


def ohlcv(rows):
    """The fields that every candle file has, as tuples. NaN in the others would never be equal."""
    return rows[HEADER].tolist()


def as_csv(rows, *, header=HEADER, separator=",", time=str, number=str):
    lines = [[time(row[0]), *map(number, row[1:6])] for row in rows.tolist()]
    return "".join(separator.join(line) + "\n" for line in [header, *lines] if line)


def write(path, content):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return path


def play(*paths, max_rows=200_000, **options):
    """The opened files, and all their batches."""
    files = open_files(paths, ReadOptions(**options))
    return files, list(files.batches(max_rows))
