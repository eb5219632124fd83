"""Stored rows name their layout by a short id, which the shard's `layouts` hash spells out."""

import ast
import hashlib
from collections.abc import Iterable
from functools import cache

import numpy as np
from numpy.lib.format import descr_to_dtype

from tickwatch.service.store.keys import Shard
from tickwatch.service.store.store import Store

ID_BYTES = 6
# An id is a digest of its layout, so one cache holds for every shard and store.
_KNOWN: dict[bytes, np.dtype[np.void]] = {}


def describe(kind: np.dtype[np.void]) -> str:
    """A layout as text, in the form that `.npy` files use."""
    return repr(kind.descr)


@cache
def parse(text: str) -> np.dtype[np.void]:
    try:
        return descr_to_dtype(ast.literal_eval(text))
    except (SyntaxError, TypeError) as error:
        raise ValueError(f"not a layout: {error}") from None


@cache
def id_of(kind: np.dtype[np.void]) -> str:
    return hashlib.blake2b(describe(kind).encode(), digest_size=ID_BYTES // 2).hexdigest()


async def read_layouts(
    store: Store, shard: Shard, ids: Iterable[bytes]
) -> dict[bytes, np.dtype[np.void]]:
    """The layouts of those ids that the shard knows."""
    wanted = set(ids)
    if not wanted <= _KNOWN.keys():
        stored = await store.redis.hgetall(shard.key("layouts"))
        _KNOWN.update({name: parse(text.decode()) for name, text in stored.items()})
    return {name: _KNOWN[name] for name in wanted & _KNOWN.keys()}
