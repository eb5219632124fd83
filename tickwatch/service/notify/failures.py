"""Why a message was not delivered, and whether trying again can help."""

import math
from datetime import UTC, datetime
from email.utils import parsedate_to_datetime
from enum import Enum, auto
from typing import Self

# Caps `Retry-After`, so that one wrong header cannot stop a target for good.
LONGEST_WAIT = 86_400.0
_BUSY = (408, 425, 429, 502, 503, 504)


class Failure(Enum):
    UNAVAILABLE = auto()  # The recipient is away or busy. That passes.
    UNCLEAR = auto()  # The recipient may be broken, or unable to take this one message.
    REFUSED = auto()  # The recipient will never take this message.
    GONE = auto()  # The recipient wants no more messages.


class DeliveryError(Exception):
    """A failed try. `cause` holds no secret; `retry_after` is the pause asked for, in seconds."""

    def __init__(self, cause: str, failure: Failure, retry_after: float = 0.0) -> None:
        super().__init__(cause)
        self.failure, self.retry_after = failure, retry_after

    @classmethod
    def from_status(cls, status: int, retry_after: str = "") -> Self:
        """The error for an HTTP status other than 2xx, with its `Retry-After` header."""
        if status in _BUSY:
            failure = Failure.UNAVAILABLE
        elif status >= 500:
            failure = Failure.UNCLEAR
        else:
            failure = Failure.GONE if status == 410 else Failure.REFUSED
        return cls(f"HTTP {status}", failure, _seconds(retry_after))


def _seconds(retry_after: str) -> float:
    """A number of seconds or an HTTP date, as seconds from now. Anything else is 0."""
    try:
        seconds = float(retry_after)
    except ValueError:
        try:
            date = parsedate_to_datetime(retry_after)
        except (ValueError, OverflowError):
            return 0.0
        seconds = (date.replace(tzinfo=date.tzinfo or UTC) - datetime.now(UTC)).total_seconds()
    return 0.0 if math.isnan(seconds) else min(max(seconds, 0.0), LONGEST_WAIT)
