"""The ways to send a notice. Each raises `DeliveryError` with a cause that holds no secret."""

import asyncio
import base64
import re
from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, datetime
from functools import partial
from typing import Any, Protocol

import httpx
import msgspec
from standardwebhooks import Webhook

from tickwatch import __version__
from tickwatch.service.addresses import choose_proxy
from tickwatch.service.notify.notice import Notice
from tickwatch.service.schema.errors import InputError
from tickwatch.service.schema.target import Target
from tickwatch.service.settings import Settings

_TIMEOUT = 15.0
_SHORTEST_SECRET = 24  # In bytes, as the specification has it.
_APPRISE_TYPES = {"info": "info", "warning": "warning", "critical": "failure", "over": "success"}
# What chat services read as a mention or a link, even in plain text.
_LIVE_MARKUP = re.compile(r"(@(?=\w)|<(?=[!@#]|\w+://)|\](?=\())")


class DeliveryError(Exception):
    pass


class Channel(Protocol):
    async def send(self, notice: Notice) -> None: ...


class SignedWebhook:
    """A POST in the form of the Standard Webhooks specification."""

    def __init__(self, url: str, secret: str, proxy: str | None) -> None:
        try:
            key = base64.b64decode(secret.removeprefix("whsec_") + "==")
            host = httpx.URL(url).host
        except (ValueError, httpx.InvalidURL):
            key, host = b"", ""
        if len(key) < _SHORTEST_SECRET or not host:
            raise ValueError(
                f"a webhook needs a valid URL, and a secret of {_SHORTEST_SECRET} or more bytes in "
                "base64, such as `echo whsec_$(openssl rand -base64 32)` gives"
            )
        self._url, self._signer, self._proxy = url, Webhook(key), choose_proxy(proxy, url)
        self._tls = httpx.create_ssl_context()

    async def send(self, notice: Notice) -> None:
        body = {"type": notice.type, "timestamp": notice.time, "data": notice.data}
        text, now = msgspec.json.encode(body).decode(), datetime.now(UTC)
        headers = {
            "content-type": "application/json",
            "user-agent": f"tickwatch/{__version__}",
            "webhook-id": notice.id,
            "webhook-timestamp": str(int(now.timestamp())),
            "webhook-signature": self._signer.sign(notice.id, now, text),
        }
        transport = httpx.AsyncHTTPTransport(proxy=self._proxy, verify=self._tls)
        try:
            async with (
                asyncio.timeout(_TIMEOUT),
                httpx.AsyncClient(transport=transport, timeout=None) as http,
                http.stream("POST", self._url, content=text, headers=headers) as response,
            ):
                if not response.is_success:
                    raise DeliveryError(f"HTTP {response.status_code}")
        except (httpx.HTTPError, TimeoutError) as error:
            raise DeliveryError(f"no answer ({type(error).__name__})") from None


class AppriseChannel:
    """Apprise blocks, so each target has a thread of its own."""

    def __init__(self, services: Any) -> None:
        self._services, self._thread = services, ThreadPoolExecutor(1, "notify")

    async def send(self, notice: Notice) -> None:
        call = partial(
            self._services.notify,
            title=_inert(notice.title),
            body=_inert(notice.text or notice.title),
            notify_type=_APPRISE_TYPES[notice.tone],
            body_format="text",
        )
        if not await asyncio.get_running_loop().run_in_executor(self._thread, call):
            raise DeliveryError("the service refused it, or did not answer")


def channel_for(target: Target, settings: Settings) -> Channel:
    url, secret = target.url.get_secret_value(), target.secret or settings.webhook_secret
    is_web = url.lower().startswith(("http://", "https://"))
    try:
        if not (is_web and target.secret):
            import apprise

            services = apprise.Apprise()
            if plugin := apprise.Apprise.instantiate(url):
                services.add(plugin)
                return AppriseChannel(services)
        if not is_web:
            raise ValueError("its URL is not one that Apprise knows")
        if secret is None:
            raise ValueError("a webhook needs a `secret`, or TICKWATCH_WEBHOOK_SECRET")
        proxy = settings.proxy.get_secret_value() if settings.proxy else None
        return SignedWebhook(url, secret.get_secret_value(), proxy)
    except ValueError as error:
        raise InputError(f"the notify target {target.label}: {error}") from None


def _inert(text: str) -> str:
    return _LIVE_MARKUP.sub("\\1\N{ZERO WIDTH SPACE}", text)
