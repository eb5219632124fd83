"""Sending a notice as a POST, signed to the Standard Webhooks specification."""

import asyncio
import base64
from datetime import UTC, datetime

import httpx
import msgspec
from standardwebhooks import Webhook

from tickwatch import __version__
from tickwatch.service.addresses import choose_proxy
from tickwatch.service.notify.failures import DeliveryError, Failure
from tickwatch.service.notify.notice import Notice

_TIMEOUT = 15.0
_SHORTEST_SECRET = 24  # In bytes, as the specification has it.


class SignedWebhook:
    """Raises `ValueError` if the URL or the secret cannot be used."""

    def __init__(self, url: str, secret: str, proxy: str | None) -> None:
        try:
            key = base64.b64decode(secret.removeprefix("whsec_") + "==")
            parts = httpx.URL(url)
            is_valid = bool(parts.host) and 0 <= (parts.port or 0) <= 65535
        except (ValueError, httpx.InvalidURL):
            key, is_valid = b"", False
        if len(key) < _SHORTEST_SECRET or not is_valid:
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
                    retry_after = response.headers.get("retry-after", "")
                    raise DeliveryError.from_status(response.status_code, retry_after)
        except (httpx.HTTPError, TimeoutError) as error:
            cause = f"no answer ({type(error).__name__})"
            raise DeliveryError(cause, Failure.UNAVAILABLE) from None
