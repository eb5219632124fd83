"""Lenient decoding of outside JSON: only a field that we need can fail a message.

A struct gives a type to the fields that are needed, and leaves the others as `msgspec.Raw` to be
read with `optional`. Numbers may be quoted, and booleans may be 0 or 1.
"""

import logging
from collections.abc import Callable, Iterable
from typing import Any, TypeVar

import msgspec

logger = logging.getLogger(__name__)

T = TypeVar("T")

NULL = msgspec.Raw(b"null")


class MalformedError(ValueError):
    """A message is not JSON, or a field that we need is missing or impossible."""


def decode(shape: type[T], data: bytes | str | msgspec.Raw) -> T:
    """Decode JSON as `shape`, or raise `MalformedError`."""
    try:
        return msgspec.json.decode(data, type=shape, strict=False)
    except (ValueError, msgspec.DecodeError, RecursionError) as error:
        raise MalformedError(str(error)) from None


def optional(shape: Any, data: msgspec.Raw, default: T) -> T:
    """Decode a field that we can do without: `default` if it is null or not a `shape`."""
    try:
        value: T = decode(shape, data)
    except MalformedError:
        return default
    return value


def readable(parse: Callable[[msgspec.Raw], T], items: Iterable[msgspec.Raw], what: str) -> list[T]:
    """Parse a list's items, leaving out those that are malformed. Raises if all of them are."""
    found, errors = [], []
    for item in items:
        try:
            found.append(parse(item))
        except MalformedError as error:
            errors.append(error)
    if errors and not found:
        raise errors[0]
    if errors:
        logger.warning("Left out %d malformed of the %s: %s", len(errors), what, errors[0])
    return found
