"""A typed client for a running service. It imports none of the detectors."""

import logging
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from datetime import datetime
from typing import Any, Literal, Self, TypeVar
from urllib.parse import quote

import httpx
import msgspec
from websockets.exceptions import InvalidStatus, WebSocketException
from websockets.sync.client import connect

from tickwatch.service.addresses import choose_proxy
from tickwatch.service.pacing import Backoff
from tickwatch.service.schema.bodies import (
    Calibration,
    Exceedance,
    Forecast,
    ForecastList,
    Listing,
    Receipt,
    Risk,
    Series,
)
from tickwatch.service.schema.control import Rule, Silence, Watched, Watchlist
from tickwatch.service.schema.events import (
    Alert,
    Direction,
    Gap,
    Incident,
    Severity,
)

__all__ = [
    "Alert",
    "Calibration",
    "Client",
    "Exceedance",
    "Forecast",
    "ForecastList",
    "Gap",
    "Incident",
    "Receipt",
    "Risk",
    "Rule",
    "Series",
    "ServiceError",
    "Silence",
    "Watched",
    "Watchlist",
]

logger = logging.getLogger(__name__)

_Body = TypeVar("_Body")
_PASSING = (408, 429, 500, 502, 503, 504)


class _Envelope(msgspec.Struct):
    """What every message of the stream has. One of a type that is new to us is passed over."""

    type: str
    cursor: str | None = None


_ENVELOPES = msgspec.json.Decoder(_Envelope)
_MESSAGES: msgspec.json.Decoder[Alert | Incident | Gap] = msgspec.json.Decoder(
    Alert | Incident | Gap
)


class ServiceError(Exception):
    """The service refused a request, with this HTTP `status`, or was not reached: `None`."""

    def __init__(self, message: str, status: int | None = None) -> None:
        super().__init__(message)
        self.status = status


class Client:
    """The service's warnings, as of a filter that matches nothing, go to this module's logger."""

    def __init__(
        self, url: str = "http://127.0.0.1:8000", *, api_key: str | None = None, timeout: float = 30
    ) -> None:
        if not url.startswith(("http://", "https://")):
            raise ValueError("the service's URL must start with http:// or https://")
        self._url, self._timeout = url.rstrip("/"), timeout
        self._proxy = choose_proxy(None, url)
        self._headers = {"Authorization": f"Bearer {api_key}"} if api_key else {}
        transport = httpx.HTTPTransport(proxy=self._proxy)
        self._http = httpx.Client(headers=self._headers, timeout=timeout, transport=transport)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def close(self) -> None:
        self._http.close()

    def series(self, *patterns: str) -> list[Series]:
        """Every series, or those that fit a pattern, where `*` is a wildcard."""
        return list(self._pages(Listing[Series], "/v1/series", series=patterns))

    def find(self, name: str) -> Series:
        """The one series that an id, or a loose name such as "btc", means."""
        return self._ask(Series, "GET", f"/v1/series/{quote(name, safe=':')}")

    def forecast(
        self,
        series: str,
        *,
        horizon: int = 24,
        quantiles: Sequence[float] = (0.05, 0.5, 0.95),
        every: int = 1,
        extremes: bool = False,
    ) -> Forecast:
        """Quantiles of every `every`th step up to `horizon`, and of the last.

        With `extremes`, a price's steps also have those of the lowest low and highest high.
        """
        query = _forecast_query(horizon, quantiles, extremes) | {"every": every}
        return self._ask(Forecast, "GET", _route(series, "forecast"), params=query)

    def forecasts(
        self,
        *patterns: str,
        horizon: int = 24,
        quantiles: Sequence[float] = (0.05, 0.5, 0.95),
        extremes: bool = False,
    ) -> ForecastList:
        """The last step of the forecast of every series, or of those that fit a pattern."""
        query = _forecast_query(horizon, quantiles, extremes) | {"series": patterns}
        found = ForecastList([], "", {})
        while found.next is not None:
            page = self._ask(
                ForecastList, "GET", "/v1/forecasts", params=query | {"after": found.next}
            )
            found = ForecastList(found.items + page.items, page.next, found.skipped | page.skipped)
        return found

    def exceedance(self, series: str, level: float, *, horizon: int = 1) -> Exceedance:
        """The chances of ending above and below `level` and, for a price, of touching it."""
        query = {"level": level, "horizon": horizon}
        return self._ask(Exceedance, "GET", _route(series, "exceedance"), params=query)

    def risk(self, series: str, *, horizon: int = 1440, confidence: float = 0.99) -> Risk:
        """A price's value at risk and expected shortfall, `horizon` minutes ahead."""
        query = {"horizon": horizon, "confidence": confidence}
        return self._ask(Risk, "GET", _route(series, "risk"), params=query)

    def calibration(self, series: str) -> Calibration:
        """Promised beside achieved coverage and alert rates. An id with `*` pools many series."""
        return self._ask(Calibration, "GET", _route(series, "calibration"))

    def alerts(
        self,
        *,
        series: Sequence[str] = (),
        severity: Severity = "info",
        kinds: Sequence[str] = (),
        symbols: Sequence[str] = (),
        start: datetime | str | None = None,
        end: datetime | str | None = None,
    ) -> Iterator[Alert]:
        """The stored alerts, oldest first. `end` is exclusive."""
        query = {"series": series, "severity": severity, "kind": kinds, "symbol": symbols}
        return self._pages(Listing[Alert], "/v1/alerts", **query, **_period(start, end))

    def latest_alerts(
        self,
        count: int = 20,
        *,
        series: Sequence[str] = (),
        severity: Severity = "info",
        kinds: Sequence[str] = (),
    ) -> list[Alert]:
        """The newest stored alerts, oldest first."""
        query = {"series": series, "severity": severity, "kind": kinds}
        query = _given({**query, "latest": True, "limit": count})
        return self._ask(Listing[Alert], "GET", "/v1/alerts", params=query).items

    def incidents(
        self,
        *,
        series: Sequence[str] = (),
        severity: Severity = "info",
        kinds: Sequence[str] = (),
        symbols: Sequence[str] = (),
        start: datetime | str | None = None,
        end: datetime | str | None = None,
    ) -> Iterator[Incident]:
        """The stored incidents that were open at any time from `start` to `end`, newest first."""
        query = {"series": series, "severity": severity, "kind": kinds, "symbol": symbols}
        return self._pages(Listing[Incident], "/v1/incidents", **query, **_period(start, end))

    def push(
        self,
        name: str,
        points: Iterable[tuple[datetime | str, float]],
        *,
        timezone: str | None = None,
    ) -> Receipt:
        """Add (time, value) pairs to the series `custom:NAME:value`.

        Its seasons follow `timezone` from now on, and these times are in it if they name none.
        """
        body = [
            {"time": when if isinstance(when, str) else when.isoformat(), "value": float(value)}
            for when, value in points
        ]
        route, query = _route(f"custom:{name}:value", "points"), {"timezone": timezone}
        return self._ask(Receipt, "POST", route, json=body, params=query if timezone else {})

    def rules(self, *patterns: str) -> list[Rule]:
        """Every rule, or those on the series that fit a pattern."""
        query = _given({"series": patterns})
        return self._ask(Listing[Rule], "GET", "/v1/rules", params=query).items

    def add_rule(
        self,
        series: str,
        *,
        above: float | None = None,
        below: float | None = None,
        change: float | None = None,
        within: str | None = None,
        severity: Severity = "warning",
        note: str = "",
    ) -> Rule:
        """Give one of `above`, `below`, or `change` (-0.05 is 5% down) with `within` ("1h")."""
        numbers = {"above": above, "below": below, "change": change}
        body = {"series": series, "within": within, "severity": severity, "note": note}
        given = {name: float(number) for name, number in numbers.items() if number is not None}
        return self._ask(Rule, "POST", "/v1/rules", json={**body, **given})

    def remove_rule(self, id: str) -> None:
        self._request("DELETE", f"/v1/rules/{quote(id, safe='')}")

    def silences(self) -> list[Silence]:
        """The silences in force."""
        return self._ask(Listing[Silence], "GET", "/v1/silences").items

    def add_silence(
        self,
        *patterns: str,
        duration: str,
        incident: str | None = None,
        target: str | None = None,
        note: str = "",
    ) -> Silence:
        """Silence series, an incident or a target for a `duration` such as "2h"."""
        body = {"series": patterns, "incident": incident, "target": target, "note": note}
        return self._ask(Silence, "POST", "/v1/silences", json={**body, "for": duration})

    def remove_silence(self, id: str) -> None:
        self._request("DELETE", f"/v1/silences/{quote(id, safe='')}")

    def watchlist(self) -> Watchlist:
        return self._ask(Watchlist, "GET", "/v1/watchlist")

    def watch(self, symbol: str) -> Watched:
        """Add a symbol to the watchlist, such as SOLUSDT or okx:SOL-USDT."""
        return self._ask(Watched, "PUT", f"/v1/watchlist/{quote(symbol, safe=':')}")

    def unwatch(self, symbol: str) -> None:
        self._request("DELETE", f"/v1/watchlist/{quote(symbol, safe=':')}")

    def stream(
        self,
        *,
        after: str | None = None,
        series: Sequence[str] = (),
        severity: Severity = "info",
        direction: Direction | None = None,
        detectors: Sequence[str] = (),
        kinds: Sequence[str] = (),
        symbols: Sequence[str] = (),
        types: Sequence[Literal["alert", "incident"]] = (),
        on_status: Callable[[str], object] = lambda text: None,
    ) -> Iterator[Alert | Incident | Gap]:
        """Messages from the cursor `after`, or from now on. It reconnects and resumes for ever.

        A `Gap` says that some are no longer stored. `on_status` hears of connections made and lost.
        """
        filters = {"series": series, "severity": severity, "direction": direction}
        filters |= {"detector": detectors, "kind": kinds, "symbol": symbols, "type": types}
        backoff, trouble = Backoff(0.25, 10), ""
        while True:
            query = httpx.QueryParams(_given({**filters, "after": after}))
            try:
                with connect(
                    f"ws{self._url.removeprefix('http')}/v1/alerts/stream?{query}",
                    additional_headers=self._headers,
                    proxy=self._proxy,
                    open_timeout=self._timeout,
                    close_timeout=1,
                ) as socket:
                    backoff.reset()
                    _log(socket.response.headers.get_all("Warning") if socket.response else [])
                    trouble = ""
                    on_status(f"Connected to {self._url}.")
                    while True:
                        frame = socket.recv()
                        envelope = _ENVELOPES.decode(frame)
                        if envelope.type in ("alert", "incident", "gap"):
                            yield _MESSAGES.decode(frame)
                        after = envelope.cursor or after
            except (OSError, WebSocketException) as error:
                if isinstance(error, InvalidStatus) and error.response.status_code not in _PASSING:
                    raise _refusal(error.response.status_code, error.response.body) from None
                if not trouble:
                    on_status(trouble := f"No connection to {self._url}: {error}. Retrying.")
            time.sleep(backoff.next())

    def _pages(self, kind: type[Listing[_Body]], path: str, /, **query: Any) -> Iterator[_Body]:
        while True:
            page = self._ask(kind, "GET", path, params=_given({**query, "limit": 1000}))
            yield from page.items
            if page.next is None:
                return
            query["after"] = page.next

    def _ask(self, kind: type[_Body], method: str, path: str, **request: Any) -> _Body:
        return msgspec.json.decode(self._request(method, path, **request), type=kind)

    def _request(self, method: str, path: str, **request: Any) -> bytes:
        try:
            response = self._http.request(method, self._url + path, **request)
        except httpx.HTTPError as error:
            raise ServiceError(f"cannot reach {self._url}: {error}") from error
        if not response.is_success:
            raise _refusal(response.status_code, response.content)
        _log(response.headers.get_list("Warning"))
        return response.content


def _log(warnings: Iterable[str]) -> None:
    for header in warnings:
        with suppress(ValueError):  # A proxy may add warnings in other forms.
            logger.warning("%s", msgspec.json.decode(header.removeprefix("299 - "), type=str))


def _route(series: str, ending: str) -> str:
    return f"/v1/series/{quote(series, safe=':')}/{ending}"


def _period(start: datetime | str | None, end: datetime | str | None) -> dict[str, str | None]:
    times = {"from": start, "to": end}
    return {name: t.isoformat() if isinstance(t, datetime) else t for name, t in times.items()}


def _forecast_query(horizon: int, quantiles: Sequence[float], extremes: bool) -> dict[str, Any]:
    return {"horizon": horizon, "quantiles": ",".join(map(str, quantiles)), "extremes": extremes}


def _given(query: dict[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in query.items() if value}


def _refusal(status: int, body: bytes | bytearray) -> ServiceError:
    try:
        detail = msgspec.json.decode(body)["detail"]
    except (ValueError, TypeError, KeyError):
        detail = "This may not be a tickwatch service."
    return ServiceError(f"HTTP {status}: {detail}", status)
