"""Sending a notice to chat and mail through Apprise.

Apprise returns only whether a whole URL succeeded. So a URL with several recipients is split into
one channel for each, and the cause of a failure is read from what Apprise logs meanwhile.
"""

import asyncio
import logging
import re
from concurrent.futures import ThreadPoolExecutor
from contextvars import ContextVar
from typing import Any

from tickwatch.service.notify.failures import DeliveryError, Failure
from tickwatch.service.notify.notice import Notice

_TYPES = {"info": "info", "warning": "warning", "critical": "failure", "over": "success"}
# What chat services read as a mention or a link, even in plain text.
_LIVE_MARKUP = re.compile(r"(@(?=\w)|<(?=[!@#]|\w+://)|\](?=\())")
# The attributes in which Apprise's plugins keep their recipients.
_RECIPIENT_LISTS = ("targets", "channels", "topics")

_HTTP_STATUS = re.compile(r"error=([3-5]\d\d)\b")
_SMTP_STATUS = re.compile(r"\(([45]\d\d), b['\"]")
# Telegram and Discord state the pause in the reply's body.
_RETRY_AFTER = re.compile(r'"retry_after": ?([\d.]+)')
# Other debug lines repeat the message, whose text must not be taken for a cause.
_DETAILS = ("Response Details", "Socket Exception")

_log_lines: ContextVar[list[str] | None] = ContextVar("apprise_log_lines", default=None)


def _collect(record: logging.LogRecord) -> bool:
    """A filter for Apprise's logger. It lets no line through: they hold tokens and chat ids."""
    if (lines := _log_lines.get()) is not None:
        line = record.getMessage()
        if record.levelno >= logging.WARNING or line.startswith(_DETAILS):
            lines.append(line)
    return False


class AppriseChannel:
    """One Apprise plugin. It blocks, so it has a thread of its own."""

    def __init__(self, plugin: Any) -> None:
        import apprise

        self._services, self._thread = apprise.Apprise(), ThreadPoolExecutor(1, "notify")
        self._services.add(plugin)

    async def send(self, notice: Notice) -> None:
        await asyncio.get_running_loop().run_in_executor(self._thread, self._send, notice)

    def _send(self, notice: Notice) -> None:
        lines: list[str] = []
        _log_lines.set(lines)
        if not self._services.notify(
            title=_inert(notice.title),
            body=_inert(notice.text or notice.title),
            notify_type=_TYPES[notice.tone],
            body_format="text",
        ):
            raise _error_from("\n".join(lines))


def apprise_channels(url: str) -> dict[str, AppriseChannel]:
    """A channel for each recipient of `url`, by its address.

    The address is "" if the URL is not split. The result is empty if Apprise does not know the URL.
    """
    import apprise

    logger = logging.getLogger("apprise")
    logger.setLevel(logging.DEBUG)
    logger.addFilter(_collect)

    whole = apprise.Apprise.instantiate(url)
    if whole is None:
        return {}
    for name in _RECIPIENT_LISTS:
        recipients = getattr(whole, name, None)
        # A plugin that counts otherwise sends in batches, or has recipients of a second kind.
        if isinstance(recipients, list) and len(recipients) == len(whole) > 1:
            channels = {}
            for recipient in recipients:
                plugin = apprise.Apprise.instantiate(url)
                getattr(plugin, name)[:] = [recipient]
                channels[str(recipient)] = AppriseChannel(plugin)
            return channels
    return {"": AppriseChannel(whole)}


def _error_from(log: str) -> DeliveryError:
    if http := _HTTP_STATUS.search(log):
        pause = _RETRY_AFTER.search(log)
        return DeliveryError.from_status(int(http[1]), pause[1] if pause else "")
    if smtp := _SMTP_STATUS.search(log):
        failure = Failure.REFUSED if int(smtp[1]) >= 500 else Failure.UNAVAILABLE
        return DeliveryError(f"SMTP {smtp[1]}", failure)
    if "connection error" in log.lower():
        return DeliveryError("no answer", Failure.UNAVAILABLE)
    return DeliveryError("the service did not take it", Failure.UNCLEAR)


def _inert(text: str) -> str:
    return _LIVE_MARKUP.sub("\\1\N{ZERO WIDTH SPACE}", text)
