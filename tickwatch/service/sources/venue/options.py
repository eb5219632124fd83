"""What to follow, where, and every limit of the feed."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import ClassVar, Self

from tickwatch.service.addresses import check_url
from tickwatch.service.schema.errors import InputError
from tickwatch.service.schema.sources import entries_for
from tickwatch.service.schema.ticks import DAY, HOUR, MINUTE
from tickwatch.service.settings import Settings
from tickwatch.service.sources.venue.symbols import Wanted


@dataclass(frozen=True, kw_only=True)
class VenueOptions:
    """The defaults suit Binance spot. `symbols` holds this venue's entries of the setting."""

    title: ClassVar[str]

    ws_url: str
    rest_url: str
    symbols: Sequence[str] = ("top:20",)
    proxy: str | None = field(default=None, repr=False)  # It may hold a password.

    # Milliseconds on the exchange's clock.
    warm_up: int = 3 * DAY + HOUR
    close_deadline: int = 5_000  # A close this late is asked for by REST.
    max_rest_lag: int = MINUTE  # REST's newest row is taken as closed only this long after its end.
    stale_after: int = 90_000  # Every symbol closes a kline once a minute, traded or not.

    # Seconds on the host's monotonic clock.
    coalesce: float = 0.25  # How long bars in hand wait for the rest of their minute.
    rest_patience: float = 5.0  # How long an overdue minute waits for REST.
    min_silence: float = 2.0  # In a fast simulation `stale_after` passes between two reads.
    lag_tolerance: float = 2.0  # A lag that ends sooner is not reported.
    poll_interval: float = 0.05
    clock_interval: float = 1.0  # REST is asked the time when no frame has told it for this long.
    report_interval: float = 1.0
    listing_interval: float = 600.0  # How often absent symbols are looked up in exchangeInfo.
    request_timeout: float = 10.0
    ack_timeout: float = 10.0
    ping_interval: float = 20.0
    subscribe_interval: float = 0.35  # Binance allows 5 messages a second, pongs included.
    connect_interval: float = 1.1  # Binance allows 300 attempts in 5 minutes.
    connection_lifetime: float = 23 * 3600.0  # Binance cuts a connection at 24 hours.
    handover_overlap: float = 1.0
    min_backoff: float = 0.5
    max_backoff: float = 30.0
    refusal_pause: float = 60.0  # After a 403, 418 or 429 that has no Retry-After.
    weight_probe_interval: float = 2.0
    prime_interval: float = 0.1  # Between requests for hours that nothing waits for.

    streams_per_connection: int = 500  # Counted in symbols. Binance allows 1,024.
    streams_per_subscribe: int = 100
    max_subscribe_bytes: int = 4_000  # A larger SUBSCRIBE gets no answer.
    weight_share: float = 0.8  # The budget is per IP address, so leave some to other programs.
    concurrent_requests: int = 8
    fetch_attempts: int = 3  # Then the other symbols go on without the one that fails.
    page_rows: int = 1_000
    prime_hours: int = 1_000
    max_batch_rows: int = 50_000
    max_held_bars: int = 240  # Per symbol. What does not fit is fetched again.

    def __post_init__(self) -> None:
        check_url(f"The {self.title} websocket URL", self.ws_url, ("ws", "wss"))
        check_url(f"The {self.title} REST URL", self.rest_url, ("http", "https"))
        if isinstance(self.symbols, str):
            raise InputError("Give a list of symbols, such as BTCUSDT,ETHUSDT, or top:20.")
        Wanted.parse(self.symbols)
        if self.warm_up < 0:
            raise InputError("The warm-up cannot be negative.")

    @classmethod
    def of(cls, settings: Settings, name: str) -> Self:
        """The options of the source `name`, found at `NAME_WS_URL` and `NAME_REST_URL`."""
        prefix = name.replace("-", "_")
        return cls(
            ws_url=getattr(settings, f"{prefix}_ws_url"),
            rest_url=getattr(settings, f"{prefix}_rest_url"),
            symbols=entries_for(name, settings.symbols),
            proxy=settings.proxy.get_secret_value() if settings.proxy else None,
            warm_up=round(settings.warm_up_days * DAY),
        )
