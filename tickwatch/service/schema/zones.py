"""Time zones by name, and as the number that stored state keeps in place of the name."""

import hashlib
from functools import cache
from zoneinfo import ZoneInfo, available_timezones

from tickwatch.service.schema.errors import InputError


def zone_named(name: str) -> ZoneInfo:
    """Raises `InputError` unless `name` is in the IANA database."""
    if _names().get(zone_key(name)) != name:
        raise InputError(f"{name[:60]!r} is not a time zone, such as Europe/Berlin or UTC")
    return ZoneInfo(name)


def zone_key(name: str | None) -> int:
    """A number that stands for the zone on every host and in every release. 0 for none."""
    if not name:
        return 0
    digest = hashlib.blake2b(name.encode(errors="replace"), digest_size=8).digest()
    return int.from_bytes(digest, "little", signed=True)


def zone_name(key: int) -> str | None:
    """The inverse of `zone_key`. None also for a zone that this host does not know."""
    return _names().get(key) if key else None


@cache
def _names() -> dict[int, str]:
    return {zone_key(name): name for name in available_timezones() - {"localtime"}}
