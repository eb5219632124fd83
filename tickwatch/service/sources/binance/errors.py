"""Binance's failures, as exceptions that say whether and when to retry."""

from tickwatch.service.schema.errors import FeedError


class RetryableError(FeedError):
    """Trouble that may pass. `pause` is the wait, in seconds, that the exchange demands."""

    def __init__(self, message: str, *, pause: float = 0.0) -> None:
        super().__init__(message)
        self.pause = pause


class RejectedError(RetryableError):
    """The request itself was refused, so repeating it at once is useless."""


class RestrictedError(FeedError):
    """HTTP 451. No retry can help."""

    def __init__(self) -> None:
        super().__init__(
            "Binance does not serve this region (HTTP 451), so the feed has stopped. Set "
            "TICKWATCH_BINANCE_WS_URL and TICKWATCH_BINANCE_REST_URL to hosts that serve it, and "
            "restart. In the US these are wss://stream.binance.us:9443 and https://api.binance.us; "
            "that is another exchange, so give it a data folder of its own."
        )


_REFUSALS = {
    403: "Binance's firewall refused us",
    418: "Binance has banned this IP address for too many requests",
    429: "this IP address is over Binance's rate limit",
}


def http_error(status: int, retry_after: str | None, *, default_pause: float) -> FeedError:
    """What a status other than success means, on REST and on the websocket handshake alike."""
    if status == 451:
        return RestrictedError()
    if status in _REFUSALS:
        pause = float(retry_after) if retry_after and retry_after.isdecimal() else default_pause
        return RetryableError(
            f"{_REFUSALS[status]} (HTTP {status}); waiting {pause:g} s", pause=pause
        )
    return (RejectedError if 400 <= status < 500 else RetryableError)(f"HTTP {status}")


def describe(error: BaseException) -> str:
    """An error's message, or its type's name: timeouts have no message."""
    return str(error) or type(error).__name__
