"""Where a chain's blocks come from, and how hard the feed may ask for them."""

from dataclasses import dataclass, field
from functools import partial

from tickwatch.service.schema.ticks import DAY


@dataclass(frozen=True, kw_only=True)
class ChainOptions:
    # Any of these may hold a key.
    ws_url: str = field(repr=False)
    rest_url: str = field(default="", repr=False)
    proxy: str | None = field(default=None, repr=False)

    confirmations: int
    # Milliseconds on the chain's clock.
    warm_up: int
    longest_catch_up: int = 14 * DAY

    # Seconds on the host's monotonic clock.
    request_interval: float
    quiet_after: float  # With no block announced for this long, the source is asked for its tip.
    ping_interval: float = 30.0
    request_timeout: float = 15.0
    retry_pause: float = 1.0  # After a block that came back empty, or a first refusal.
    refusal_patience: float = 120.0  # Refused for this long, the feed reports that it is down.
    report_interval: float = 1.0
    min_backoff: float = 1.0
    max_backoff: float = 120.0


bitcoin_options = partial(ChainOptions, confirmations=2, request_interval=1.0, quiet_after=600.0)
# 15 a second: three quarters of what the default provider allows an IP address.
ethereum_options = partial(ChainOptions, confirmations=8, request_interval=1 / 15, quiet_after=60.0)
