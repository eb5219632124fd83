"""`tickwatch forecast`: a running service's forecast of one series, with touch and risk."""

import math
from typing import TYPE_CHECKING, Annotated

import typer

from tickwatch.service.schema.errors import InputError

if TYPE_CHECKING:
    from collections.abc import Iterator

    from rich.table import Table

    from tickwatch.client import Exceedance, Forecast, Risk

_QUANTILES = (0.01, 0.05, 0.5, 0.95, 0.99)
_ROWS = 12


def forecast(
    series: Annotated[str, typer.Argument(help="Such as btc, okx:btc, btc:volume or a whole id.")],
    horizon: Annotated[
        int | None,
        typer.Option(min=1, help="Steps ahead. Default: a day of a market, else 24 steps."),
    ] = None,
    every: Annotated[
        int | None, typer.Option(min=1, help="Steps between rows. Default: for about 12 rows.")
    ] = None,
    levels: Annotated[
        list[float] | None,
        typer.Option("--level", help="Give the chance of touching it. Repeat for more."),
    ] = None,
    confidence: Annotated[float, typer.Option(help="Of the value at risk.")] = 0.99,
    json: Annotated[bool, typer.Option("--json", help="Print the replies as one object.")] = False,
    url: Annotated[str, typer.Option(envvar="TICKWATCH_URL")] = "http://127.0.0.1:8000",
    api_key: Annotated[str | None, typer.Option(envvar="TICKWATCH_API_KEY")] = None,
) -> None:
    """Show a series' forecast from a running service, with the chance of a touch and the risk."""
    import msgspec

    from tickwatch.client import Client, ServiceError
    from tickwatch.service.cli.console import results
    from tickwatch.service.schema.series import PRICE, is_market, split_series

    try:
        with Client(url, api_key=api_key) as client:
            owner, metric = split_series(series := client.find(series).id)
            horizon = horizon or (1440 if is_market(owner) else 24)
            every, is_price = every or math.ceil(horizon / _ROWS), metric == PRICE
            ahead = client.forecast(
                series, horizon=horizon, every=every, quantiles=_QUANTILES, extremes=is_price
            )
            chances = [client.exceedance(series, level, horizon=horizon) for level in levels or ()]
            risk = client.risk(series, horizon=horizon, confidence=confidence) if is_price else None
    except (ServiceError, ValueError) as error:
        raise InputError(str(error)) from None
    if json:
        print(msgspec.json.encode({"forecast": ahead, "levels": chances, "risk": risk}).decode())
        return
    results.print(f"{ahead.series} as of {ahead.as_of} ({ahead.model})")
    results.print(_table(ahead, results.width))
    for line in _remarks(ahead, chances, risk):
        results.print(line)


def _table(ahead: "Forecast", width: int) -> "Table":
    from rich.table import Table

    rows = [
        [
            *step.quantiles.values(),
            *([step.low["0.05"], step.high["0.95"]] if step.low and step.high else []),
        ]
        for step in ahead.steps
    ]
    table = Table("UTC", box=None, pad_edge=False, caption_justify="left")
    for title in ["1%", "5%", "Median", "95%", "99%", "Low 5%", "High 95%"][: len(rows[0])]:
        table.add_column(title, justify="right", overflow="fold")
    one_year = ahead.steps[-1].time[:4] == ahead.as_of[:4]
    times = [step.time[5 if one_year else 0 : 16].replace("T", " ") for step in ahead.steps]
    cells, largest = _cells(rows, 1.0), max(abs(x or 0) for row in rows for x in row)
    if largest and any(len("  ".join([times[0], *row])) > width for row in cells):
        power = 3 * math.floor(math.log10(largest) / 3)
        cells = _cells(rows, 10.0**power)
        if power:
            table.caption = f"In units of {10.0**power:,.{max(-power, 0)}f}."
    for time, row in zip(times, cells, strict=True):
        table.add_row(time, *row)
    return table


def _cells(rows: list[list[float | None]], unit: float) -> list[list[str]]:
    """With enough decimals for three digits of the narrowest band."""
    band = (rows[0][3] or 0) - (rows[0][1] or 0) or abs(rows[0][2] or 1)
    decimals = min(max(2 - math.floor(math.log10(band / unit)), 0), 12)
    return [["" if x is None else f"{x / unit:,.{decimals}f}" for x in row] for row in rows]


def _remarks(
    ahead: "Forecast", chances: "list[Exceedance]", risk: "Risk | None"
) -> "Iterator[str]":
    for chance in chances:
        touch = "" if chance.touch is None else f"touched on the way {_percent(chance.touch)}; "
        ends = f"ends above {_percent(chance.above)}, at or below {_percent(chance.below)}"
        yield f"Level {chance.level:,.10g}: {touch}{ends}."
    if risk:
        for name, loss in [
            ("Value at risk", risk.value_at_risk),
            ("Expected shortfall", risk.expected_shortfall),
        ]:
            sides = f"long {loss.long:.2%}, short {loss.short:.2%}"
            yield f"{name} at {100 * risk.confidence:g}%: {sides}."
    if ahead.stale:
        yield "Stale: the last observation is old."
    if ahead.caution:
        yield ahead.caution


def _percent(chance: float) -> str:
    if 0 < chance < 0.001:
        return "<0.1%"
    return ">99.9%" if 0.999 < chance < 1 else f"{chance:.1%}"
