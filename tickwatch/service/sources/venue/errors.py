"""An exchange's failures, as exceptions that say whether and when to retry."""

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


def describe(error: BaseException) -> str:
    """An error's message, or its type's name: timeouts have no message."""
    return str(error) or type(error).__name__
