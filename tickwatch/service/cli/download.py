"""`tickwatch download`: history from Binance's public archive, or a venue's REST API."""

import re
from calendar import monthrange
from collections import Counter
from datetime import UTC, date, datetime, timedelta
from itertools import groupby
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from tickwatch.service.schema.errors import FeedError, InputError
from tickwatch.service.schema.sources import MARKET, SOURCES

if TYPE_CHECKING:
    from collections.abc import Iterator

    import httpx

    from tickwatch.service.sources.archive import Result

_TIMEOUT_S = 30


def download(
    symbols: Annotated[
        list[str], typer.Argument(metavar="SYMBOL...", help="Such as BTCUSDT, or VENUE:SYMBOL.")
    ],
    start: Annotated[
        str,
        typer.Option("--from", metavar="DATE", help="The first day: 2024-01-09, 2024-01 or 2024."),
    ],
    end: Annotated[
        str | None,
        typer.Option("--to", metavar="DATE", help="The last day, included. Default: yesterday."),
    ] = None,
    out: Annotated[Path, typer.Option(metavar="DIR", help="Where the files go.")] = Path("data"),
    interval: Annotated[str, typer.Option(help="The candles' length, from 1s to 1d.")] = "1m",
    archive_url: Annotated[
        str,
        typer.Option(
            metavar="URL", envvar="TICKWATCH_BINANCE_ARCHIVE_URL", help="The archive, or a mirror."
        ),
    ] = "https://data.binance.vision",
) -> None:
    """Download candles: Binance's from its public archive, with their checksums verified."""
    from tickwatch.service.cli.console import progress_bar
    from tickwatch.service.sources.archive import INTERVALS, Archive

    if interval not in INTERVALS:
        raise InputError(f"--interval {interval!r} is not one of {', '.join(INTERVALS)}")
    names = dict.fromkeys(_listing(name, interval) for text in symbols for name in text.split(","))
    first, last = _span(start, end)

    problems = []
    with _connect(archive_url) as client:
        for venue, symbol in names:
            # Files of the same name, on two venues, hold different prices.
            folder, done = out if venue == MARKET else out / venue, []
            if market := SOURCES[venue].archive:
                archive = Archive(client, folder, market=market)
                found = archive.download(symbol, interval, first, last)
            else:
                found = _by_rest(venue, symbol, first, last, folder)
            with progress_bar() as bar:
                task = bar.add_task(symbol, total=(last - first).days + 1)
                for result in found:
                    done.append(result)
                    bar.update(task, completed=(result.file.last - first).days + 1)
            problems += _report(symbol, done, folder)
    if problems:
        raise FeedError("; ".join(problems))


def _listing(text: str, interval: str) -> tuple[str, str]:
    """A venue, and its spelling of a symbol."""
    from tickwatch.service.schema.names import guess_symbol
    from tickwatch.service.sources.archive import check_symbol

    if ":" not in text:
        return MARKET, check_symbol(text)
    venue, _, symbol = guess_symbol(text).partition(":")
    if interval != "1m" and not SOURCES[venue].archive:
        raise InputError(f"{SOURCES[venue].title} is downloaded in one-minute candles only")
    return venue, symbol


def _by_rest(name: str, symbol: str, first: date, last: date, folder: Path) -> "Iterator[Result]":
    import asyncio

    from tickwatch.service.settings import load_settings
    from tickwatch.service.sources.registry import venue_for
    from tickwatch.service.sources.venue import history

    venue = venue_for(name, load_settings())
    days = history.download(venue, symbol, first, last, folder)

    async def next_day() -> "Result | None":
        return await anext(days, None)

    with asyncio.Runner() as runner:
        try:
            while result := runner.run(next_day()):
                yield result
        finally:
            runner.run(venue.aclose())


def _span(start: str, end: str | None) -> tuple[date, date]:
    """The days asked for, as far as the archive can have them."""
    from tickwatch.service.sources.archive import FIRST_MONTH

    yesterday = datetime.now(UTC).date() - timedelta(days=1)
    first = _period(start, "--from")[0]
    last = date.max if end is None else _period(end, "--to")[1]
    if first > last:
        raise InputError(f"--from {first} is after --to {last}")
    if first > yesterday or last < FIRST_MONTH:
        raise InputError(f"the archive runs from {FIRST_MONTH:%Y-%m} to yesterday, {yesterday}")
    return max(first, FIRST_MONTH), min(last, yesterday)


def _period(text: str, flag: str) -> tuple[date, date]:
    """The first and last day of a year, a month or a day."""
    try:
        if re.fullmatch(r"\d{4}", text):
            return date(int(text), 1, 1), date(int(text), 12, 31)
        if re.fullmatch(r"\d{4}-\d\d", text):
            first = date.fromisoformat(f"{text}-01")
            return first, first.replace(day=monthrange(first.year, first.month)[1])
        day = datetime.fromisoformat(text).date()
    except ValueError:
        raise InputError(f"{flag} {text!r} is not a date such as 2024-01-09 or 2024-01") from None
    return day, day


def _connect(url: str) -> "httpx.Client":
    import httpx

    try:
        address = httpx.URL(url)
    except httpx.InvalidURL:
        address = httpx.URL()
    if address.scheme not in ("http", "https") or not address.host:
        raise InputError("--archive-url is not an address such as https://data.binance.vision")
    return httpx.Client(base_url=address, timeout=_TIMEOUT_S, follow_redirects=True)


def _report(symbol: str, done: "list[Result]", out: Path) -> list[str]:
    """Print what became of a symbol's files, and return what makes the command fail."""
    from tickwatch.service.cli.console import notices, results
    from tickwatch.service.sources.archive import Outcome

    counts = Counter(result.outcome for result in done)
    if counts[Outcome.MISSING] == len(done):
        return [f"the archive has nothing of {symbol} on these dates (check its spelling)"]
    results.print(
        f"{symbol}: {counts[Outcome.DOWNLOADED]} downloaded, "
        f"{counts[Outcome.PRESENT]} already there, in {out}"
    )
    for outcome, group in groupby(done, key=lambda result: result.outcome):
        if outcome == Outcome.MISSING:
            days = [result.file.first for result in group]
            span = f"{days[0]} to {days[-1]}" if len(days) > 1 else days[0]
            notices.print(f"{symbol}: the archive lacks {span}")
    corrupt = {result.file.name for result in done if result.outcome == Outcome.CORRUPT}
    return [f"{name} failed its checksum twice and was not kept" for name in sorted(corrupt)]
