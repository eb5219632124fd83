"""Sending one message to one recipient, again and again while its failure can pass."""

import asyncio
import logging
import math
from time import monotonic

from tickwatch.service.metrics import Metrics
from tickwatch.service.notify.channels import Recipient
from tickwatch.service.notify.failures import LONGEST_WAIT, DeliveryError, Failure
from tickwatch.service.notify.notice import Notice
from tickwatch.service.pacing import Backoff
from tickwatch.service.store import notices
from tickwatch.service.store.store import Store

logger = logging.getLogger(__name__)

_FIRST_PAUSE, _LONGEST_PAUSE = 0.5, 300.0
# For how many seconds a message is tried again.
PATIENCE = {
    Failure.UNAVAILABLE: math.inf,
    Failure.UNCLEAR: 3600.0,
    Failure.REFUSED: 0.0,
    Failure.GONE: 0.0,
}


async def send_with_retries(
    store: Store, recipient: Recipient, notice: Notice, metrics: Metrics
) -> str | None:
    """Returns None once the message is delivered, or the cause if it is given up.

    A pause that the recipient asks for, by `Retry-After` or 410, is kept in Redis, so that it
    also binds the next message, another process and a restart.
    """
    gone, pause = await notices.read_pause(store, recipient.endpoint)
    if gone:
        return "not tried, after HTTP 410"
    backoff, unclear_since = Backoff(_FIRST_PAUSE, _LONGEST_PAUSE), math.inf
    while True:
        await asyncio.sleep(pause)
        error = await try_once(recipient, notice)
        metrics.notifications.labels(recipient.label, "failed" if error else "sent").inc()
        if error is None:
            return None
        gone = error.failure is Failure.GONE
        if asked := LONGEST_WAIT if gone else error.retry_after:
            await notices.save_pause(store, recipient.endpoint, asked, gone=gone)
        # An outage does not count against the message.
        now = monotonic()
        unclear_since = min(unclear_since, now) if error.failure is Failure.UNCLEAR else math.inf
        if max(now - unclear_since, 0) >= PATIENCE[error.failure]:
            return str(error)
        pause = max(backoff.next(), error.retry_after)
        logger.warning("Cannot notify %s: %s. Next try in %g s.", recipient.label, error, pause)


async def try_once(recipient: Recipient, notice: Notice) -> DeliveryError | None:
    """The error, if any. A library's own exception is named but not quoted: it may hold the URL."""
    try:
        await recipient.channel.send(notice)
    except DeliveryError as error:
        return error
    except Exception as error:
        return DeliveryError(f"unexpected {type(error).__name__}", Failure.UNCLEAR)
    return None
