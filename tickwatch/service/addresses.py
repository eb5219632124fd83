"""Checks on URLs, and the one proxy that REST and the websocket share."""

import re
from collections.abc import Sequence
from ipaddress import ip_address
from urllib.parse import unquote, urlsplit
from urllib.request import getproxies, proxy_bypass

from tickwatch.service.schema.errors import InputError

_SHORTEST_KEY = 6


def check_url(what: str, url: str, schemes: Sequence[str]) -> None:
    """Refuse anything but a scheme, a host and a port. The message never repeats a password."""
    try:
        parts = urlsplit(url)
        usable = (
            parts.scheme in schemes
            and bool((parts.hostname or "").encode("idna"))
            and url.isprintable()
            and " " not in url
            and parts.port != 0
            and parts.path in ("", "/")
            and not parts.query
        )
    except ValueError:
        usable = False
    if not usable:
        forms = " or ".join(f"{scheme}://HOST[:PORT]" for scheme in schemes)
        raise InputError(f"{what} must have the form {forms}, with no path.")


def host_of(url: str) -> str:
    """The host and port, without the password that may precede them."""
    return urlsplit(url).netloc.rpartition("@")[2]


def without_secrets(text: str, *urls: str) -> str:
    """Providers put keys in a URL's path, query or login, and repeat them in their errors."""
    for parts in map(urlsplit, urls):
        pieces = re.split("[/&=:]", f"{parts.path}/{parts.query}/{parts.username or ''}")
        secrets = [piece for piece in pieces if len(piece) >= _SHORTEST_KEY]
        for secret in filter(None, [*secrets, parts.password]):
            text = text.replace(secret, "***").replace(unquote(secret), "***")
    return text


def choose_proxy(setting: str | None, rest_url: str) -> str | None:
    """The setting, or else the environment's proxy for the REST host.

    Left to themselves, the two client libraries read different variables.
    """
    proxy = setting or _environment_proxy(rest_url)
    if proxy:
        what = "The proxy" if setting else "The proxy in HTTPS_PROXY, HTTP_PROXY or ALL_PROXY"
        check_url(what, proxy, ("http", "https"))
    return proxy


def _environment_proxy(url: str) -> str | None:
    parts = urlsplit(url)
    host = parts.hostname or ""
    if _is_local(host) or proxy_bypass(host):
        return None
    proxies = getproxies()
    proxy = proxies.get(parts.scheme) or proxies.get("all")
    return f"http://{proxy}" if proxy and "://" not in proxy else proxy


def _is_local(host: str) -> bool:
    try:
        address = ip_address(host)
    except ValueError:
        return host == "localhost"
    return address.is_loopback or address.is_unspecified
