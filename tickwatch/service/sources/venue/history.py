"""Downloads one-minute candles through a venue's REST API, for a venue without an archive."""

import asyncio
from collections.abc import AsyncIterator, Awaitable, Callable
from datetime import date, timedelta
from functools import partial
from pathlib import Path
from typing import TypeVar

import numpy as np

from tickwatch.service.pacing import Backoff
from tickwatch.service.schema.errors import FeedError, InputError
from tickwatch.service.schema.ticks import DAY, MINUTE
from tickwatch.service.sources.archive import ArchiveFile, Outcome, Result
from tickwatch.service.sources.venue.adapter import Venue
from tickwatch.service.sources.venue.errors import RejectedError, RetryableError

T = TypeVar("T")

_COLUMNS = ["time", "open", "high", "low", "close", "volume"]


async def download(
    venue: Venue, symbol: str, first: date, last: date, folder: Path
) -> AsyncIterator[Result]:
    """Write a CSV file for each day that is over, and has none yet."""
    now, resumes = await _retried(venue, venue.time), 0
    await _retried(venue, venue.listings)  # They tell where a symbol's history begins.
    for offset in range((last - first).days + 1):
        day = first + timedelta(offset)
        file, path = ArchiveFile(symbol, "1m", day, day), folder / f"{symbol}-1m-{day}.csv"
        start = (day - date(1970, 1, 1)).days * DAY
        if path.is_file():
            yield Result(file, Outcome.PRESENT)
            continue
        end, cursor, lines = start + DAY, max(start, resumes), list[str]()
        while cursor < end <= now:
            limit = min(venue.options.page_rows, (end - cursor) // MINUTE)
            rows = await _retried(venue, partial(venue.klines, symbol, cursor, limit))
            inside = rows[rows["time"] < end]
            lines += [",".join(map(repr, row)) for row in inside[_COLUMNS].tolist()]
            if len(inside) < limit:  # The days up to the next row have none.
                resumes = int(np.append(rows["time"][len(inside) :], now)[0])
                break
            cursor = int(rows["time"][-1]) + MINUTE
        if lines:
            _write(path, [",".join(["open_time", *_COLUMNS[1:]]), *lines])
        yield Result(file, Outcome.DOWNLOADED if lines else Outcome.MISSING)


async def _retried(venue: Venue, call: Callable[[], Awaitable[T]]) -> T:
    backoff, attempts = Backoff(venue.options.min_backoff, venue.options.max_backoff), 0
    while True:
        try:
            return await call()
        except RejectedError as error:
            raise FeedError(f"{venue.title} refused the request: {error}") from None
        except RetryableError as error:
            if (attempts := attempts + 1) > venue.options.fetch_attempts:
                raise FeedError(
                    f"cannot download from {venue.title}: {error}. Run the command again to resume"
                ) from None
        await asyncio.sleep(backoff.next())


def _write(path: Path, lines: list[str]) -> None:
    # Hidden, so that neither a folder nor `folder/*` gives half a file to the reader.
    unfinished = path.with_name(f".{path.name}.part")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        unfinished.write_text("\n".join([*lines, ""]))
        unfinished.replace(path)
    except OSError as error:
        raise InputError(f"cannot write to {path.parent}: {error.strerror}") from None
