"""Candles in Binance's JSON. Files hold no trade counts or taker volumes, so those are nominal."""

from math import isnan

import numpy as np
from numpy.typing import NDArray

from tickwatch.service.schema.ticks import MINUTE
from tickwatch.service.simulator.server import Answer

Row = tuple[int, float, float, float, float, float]


def decimal(value: float) -> str:
    """Eight places, as Binance writes, or more where it takes more to read back the same float."""
    text = f"{value:.8f}"
    if float(text) == value:
        return text
    if isnan(value):  # The volume of a file that has none.
        return decimal(0.0)
    text = repr(value)
    return np.format_float_positional(value) if "e" in text else text


def rest_rows(rows: NDArray[np.void]) -> list[tuple[int | str, ...]]:
    return [_rest_row(row) for row in rows.tolist()]


def _rest_row(row: Row) -> tuple[int | str, ...]:
    time, open_, high, low, close, volume = row[:6]
    traded = volume > 0
    return (
        time,
        decimal(open_),
        decimal(high),
        decimal(low),
        decimal(close),
        decimal(volume),
        time + MINUTE - 1,
        f"{volume * close if traded else 0:.8f}",
        int(traded),
        "0.00000000",
        "0.00000000",
        "0",
    )


def kline_event(symbol: str, row: Row, *, event_time: int, closed: bool) -> dict[str, object]:
    time, open_, high, low, close, volume, end, turnover, trades, taken, *_ = _rest_row(row)
    trade_id = row[0] // MINUTE if trades else -1
    kline = {
        "t": time, "T": end, "s": symbol, "i": "1m", "f": trade_id, "L": trade_id,
        "o": open_, "c": close, "h": high, "l": low, "v": volume, "n": trades, "x": closed,
        "q": turnover, "V": taken, "Q": taken, "B": "0",
    }  # fmt: skip
    return {"e": "kline", "E": event_time, "s": symbol, "k": kline}


def error(code: int, message: str, status: int = 400) -> Answer:
    return Answer.json({"code": code, "msg": message}, status)


def refusal(status: int, retry_after: int | None = None) -> Answer:
    """What Binance, or something in front of it, sends with a status."""
    if status == 451:
        answer = error(0, "Service unavailable from a restricted location.", status)
    elif status in (418, 429):
        answer = error(-1003, "Too much request weight used.", status)
    elif status == 400:
        answer = error(-1121, "Invalid symbol.")
    else:
        page = f"<html><body><h1>{status}</h1>The request could not be satisfied.</body></html>"
        answer = Answer(status, page.encode(), "text/html")
    if retry_after is not None:
        answer.headers["Retry-After"] = str(retry_after)
    return answer
