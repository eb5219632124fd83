"""A notification that was given up, as it is stored and served."""

from typing import Any

import msgspec


class Refusal(msgspec.Struct, kw_only=True):
    """`message` was given up at `time`, for the recipient that logs and metrics call `target`."""

    time: str
    target: str
    cause: str
    message: dict[str, Any]
