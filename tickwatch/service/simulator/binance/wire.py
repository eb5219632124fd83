"""Candles in Binance's JSON. A trade count or taker volume that the data lack is sent as -1."""

from math import isnan

import numpy as np
from numpy.typing import NDArray

from tickwatch.service.schema.ticks import MINUTE
from tickwatch.service.simulator.server import Answer
from tickwatch.service.simulator.venue.market import Row, decimal


def rest_rows(rows: NDArray[np.void], interval: int = MINUTE) -> list[tuple[int | str, ...]]:
    return [_rest_row(row, interval) for row in rows.tolist()]


def _rest_row(row: Row, interval: int = MINUTE) -> tuple[int | str, ...]:
    time, open_, high, low, close, volume, trades, taken = row
    return (
        time,
        decimal(open_),
        decimal(high),
        decimal(low),
        decimal(close),
        decimal(volume),
        time + interval - 1,
        f"{volume * close if volume > 0 else 0:.8f}",
        -1 if isnan(trades) else int(trades),
        decimal(-1.0 if isnan(taken) else taken),
        f"{-1 if isnan(taken) else taken * close:.8f}",
        "0",
    )


def kline_event(symbol: str, row: Row, *, event_time: int, closed: bool) -> dict[str, object]:
    time, open_, high, low, close, volume, end, turnover, trades, taken, paid, _ = _rest_row(row)
    trade_id = row[0] // MINUTE if row[5] > 0 else -1
    kline = {
        "t": time, "T": end, "s": symbol, "i": "1m", "f": trade_id, "L": trade_id,
        "o": open_, "c": close, "h": high, "l": low, "v": volume, "n": trades, "x": closed,
        "q": turnover, "V": taken, "Q": paid, "B": "0",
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
