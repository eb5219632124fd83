"""Turning a target's URL into its recipients, each with the channel that reaches it."""

import hashlib
import logging
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Protocol

from tickwatch.service.notify.chat import apprise_channels
from tickwatch.service.notify.notice import Notice
from tickwatch.service.notify.webhook import SignedWebhook
from tickwatch.service.schema.errors import InputError
from tickwatch.service.schema.target import Target
from tickwatch.service.settings import Settings

# These libraries log the URLs that they request, and a target's URL is a secret.
_URL_LOGGERS = ("httpcore", "httpx", "oauthlib", "requests_oauthlib", "urllib3")


class Channel(Protocol):
    async def send(self, notice: Notice) -> None:
        """Try once. Raises `DeliveryError`, which says whether the failure can pass."""


@dataclass(frozen=True, slots=True)
class Recipient:
    """One webhook, chat or mailbox.

    `id` names its place in Redis and `label` names it in logs and metrics. `endpoint` is a digest
    of its URL and address, so unlike `id` it changes when the URL does. None holds a secret.
    """

    id: str
    label: str
    endpoint: str
    channel: Channel


def recipients_of(target: Target, settings: Settings) -> list[Recipient]:
    """The target's recipients. Raises `InputError` if its URL or secret cannot be used."""
    for name in _URL_LOGGERS:
        logging.getLogger(name).setLevel(logging.CRITICAL)
    try:
        channels = _channels(target, settings)
    except ValueError as error:
        raise InputError(f"the notify target {target.label}: {error}") from None
    return [
        Recipient(
            id=f"{target.id}:{_digest(address)}" if address else target.id,
            label=f"{target.label}#{number}" if address else target.label,
            endpoint=_digest(f"{target.id} {target.url.get_secret_value()} {address}"),
            channel=channel,
        )
        for number, (address, channel) in enumerate(channels.items(), 1)
    ]


def _channels(target: Target, settings: Settings) -> Mapping[str, Channel]:
    url, secret = target.url.get_secret_value(), target.secret or settings.webhook_secret
    is_web = url.lower().startswith(("http://", "https://"))
    # Apprise also knows some web URLs, such as Slack's and Discord's.
    if not (is_web and target.secret) and (channels := apprise_channels(url)):
        return channels
    if not is_web:
        raise ValueError("its URL is not one that Apprise knows, or a part of it is not valid")
    if secret is None:
        raise ValueError("a webhook needs a `secret`, or TICKWATCH_WEBHOOK_SECRET")
    proxy = settings.proxy.get_secret_value() if settings.proxy else None
    return {"": SignedWebhook(url, secret.get_secret_value(), proxy)}


def _digest(text: str) -> str:
    return hashlib.blake2b(text.encode(), digest_size=8).hexdigest()
