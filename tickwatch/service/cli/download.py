"""`tickwatch download`: history from Binance's public archive."""

import re
from calendar import monthrange
from collections import Counter
from datetime import UTC, date, datetime, timedelta
from itertools import groupby
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from tickwatch.service.schema.errors import FeedError, InputError

if TYPE_CHECKING:
    import httpx

    from tickwatch.service.sources.archive import Result

_TIMEOUT_S = 30


def download(
    symbols: Annotated[
        list[str], typer.Argument(metavar="SYMBOL...", help="Spot pairs, such as BTCUSDT.")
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
    """Download candles from Binance's public archive, and verify their checksums."""
    from tickwatch.service.cli.console import progress_bar
    from tickwatch.service.sources.archive import INTERVALS, Archive, check_symbol

    if interval not in INTERVALS:
        raise InputError(f"--interval {interval!r} is not one of {', '.join(INTERVALS)}")
    names = list(dict.fromkeys(check_symbol(name) for text in symbols for name in text.split(",")))
    first, last = _span(start, end)

    problems = []
    with _connect(archive_url) as client:
        archive = Archive(client, out)
        for symbol in names:
            done = []
            with progress_bar() as bar:
                task = bar.add_task(symbol, total=(last - first).days + 1)
                for result in archive.download(symbol, interval, first, last):
                    done.append(result)
                    bar.update(task, completed=(result.file.last - first).days + 1)
            problems += _report(symbol, done, out)
    if problems:
        raise FeedError("; ".join(problems))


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
