"""A websocket in Binance's wording."""

from collections.abc import Iterable

import msgspec

from tickwatch.service.simulator.binance import wire
from tickwatch.service.simulator.server import Call, Socket
from tickwatch.service.simulator.venue.exchange import Exchange
from tickwatch.service.simulator.venue.market import Pair, Row
from tickwatch.service.simulator.venue.stream import Stream


class BinanceStream(Stream):
    def __init__(self, call: Call, socket: Socket, exchange: Exchange) -> None:
        super().__init__(call, socket, exchange)
        self._combined = call.path.endswith("/stream")
        names = call.query.get("streams", "") if self._combined else call.path.partition("/ws/")[2]
        self._names = dict.fromkeys(filter(None, names.split("/")))

    def _obey(self, message: bytes) -> Iterable[bytes]:
        reply = self._reply_to(message)
        return [msgspec.json.encode(reply)] if reply else []

    def _reply_to(self, message: bytes) -> dict[str, object] | None:
        try:
            request = msgspec.json.decode(message)
        except (ValueError, msgspec.DecodeError, RecursionError) as error:
            return {"code": 3, "msg": f"Invalid JSON: {error}"}
        match request:
            case {"method": "SUBSCRIBE"} if self._faults.ignored_subscribes:
                self._faults.ignored_subscribes -= 1
                return None
            case {"method": "SUBSCRIBE", "params": list(names)}:
                self._names |= dict.fromkeys(map(str, names))
                self._check_stream_count()
                result = None
            case {"method": "UNSUBSCRIBE", "params": list(names)}:
                for name in names:
                    self._names.pop(str(name), None)
                result = None
            case {"method": "LIST_SUBSCRIPTIONS"}:
                result = list(self._names)
            case _:
                return {"code": 2, "msg": "Invalid request: unknown method or missing params"}
        return None if self._ending.done() else {"result": result, "id": request.get("id")}

    def _pairs(self, channel: str = "kline_1m") -> list[Pair]:
        """A name that matches nothing gets silence."""
        names = (name.partition("@") for name in self._names)
        pairs = (self._market.lower_case.get(symbol) for symbol, _, own in names if own == channel)
        return list(filter(None, pairs))

    def _kline(self, pair: Pair, row: Row, now: int, *, closed: bool) -> bytes:
        event = wire.kline_event(pair.symbol, row, event_time=now, closed=closed)
        return self._frame(f"{pair.symbol.lower()}@kline_1m", event)

    def _shutdown_notice(self) -> bytes:
        return self._frame("!serverShutdown", {"e": "serverShutdown", "E": self._clock.now()})

    def _frame(self, name: str, event: object) -> bytes:
        return msgspec.json.encode({"stream": name, "data": event} if self._combined else event)
