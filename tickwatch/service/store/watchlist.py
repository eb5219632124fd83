"""The symbols that users have added and removed, and those that each feed now follows."""

import asyncio
from collections.abc import Iterable, Mapping
from typing import Literal

import msgspec

from tickwatch.service.schema.control import MAX_WATCHLIST_CHANGES
from tickwatch.service.sources.sink import Choices
from tickwatch.service.store.connection import LONGEST_WAIT
from tickwatch.service.store.store import Store

_CHOICES = "tw:{service}:watchlist"
_CHANGED = "tw:{service}:watchlist-changed"
_FOLLOWED = "tw:{service}:followed"

_CHOOSE = """#!lua
local owner, choice, most = unpack(ARGV)
local has_room = redis.call('HLEN', KEYS[1]) < tonumber(most)
if choice == '' then
  redis.call('HDEL', KEYS[1], owner)
elseif has_room or redis.call('HEXISTS', KEYS[1], owner) == 1 then
  redis.call('HSET', KEYS[1], owner, choice)
else
  return 0
end
redis.call('XADD', KEYS[2], 'MAXLEN', 1, '*', 'owner', owner)
return 1"""


async def choose(store: Store, owner: str, choice: Literal["added", "removed"] | None) -> bool:
    """Store a choice, or with None leave the symbol to the settings. False if there is no room."""
    arguments = owner, choice or "", MAX_WATCHLIST_CHANGES
    return bool(await store.redis.eval(_CHOOSE, 2, _CHOICES, _CHANGED, *arguments))


async def read_choices(store: Store) -> dict[str, str]:
    """`added` or `removed`, by `source:symbol`."""
    stored = await store.redis.hgetall(_CHOICES)
    return {owner.decode(): choice.decode() for owner, choice in stored.items()}


async def note_followed(store: Store, source: str, owners: Iterable[str]) -> None:
    await store.redis.hset(_FOLLOWED, source, msgspec.json.encode(list(owners)))


async def read_followed(store: Store) -> set[str]:
    """The `source:symbol` of all that the feeds last enrolled."""
    stored = await store.redis.hgetall(_FOLLOWED)
    return {owner for owners in stored.values() for owner in msgspec.json.decode(owners)}


class ChoiceReader:
    """Gives feeds their choices. However many wait for a change, one blocking read serves all."""

    def __init__(self, store: Store) -> None:
        self._store, self._turn = store, asyncio.Lock()
        self._change = b"0-0"
        self._choices: Mapping[str, str] = {}

    async def read(self, source: str, known: Choices | None = None) -> Choices:
        """A source's choices, as soon as they differ from `known`."""
        choices = _of_source(await read_choices(self._store), source)
        while choices == known:
            async with self._turn:
                # Another feed's read may have brought the news while this one waited its turn.
                if _of_source(self._choices, source) == known:
                    await self._wait()
                if _of_source(self._choices, source) != known:
                    self._choices = await read_choices(self._store)
                choices = _of_source(self._choices, source)
        return choices

    async def _wait(self) -> None:
        wait = round(1000 * LONGEST_WAIT)
        if news := await self._store.redis.xread({_CHANGED: self._change}, 1, wait):
            self._choices = await read_choices(self._store)
            self._change = news[0][1][-1][0]


def _of_source(choices: Mapping[str, str], source: str) -> Choices:
    def symbols(wanted: str) -> frozenset[str]:
        named = (owner.partition(":") for owner, choice in choices.items() if choice == wanted)
        return frozenset(symbol for venue, _, symbol in named if venue == source)

    return Choices(symbols("added"), symbols("removed"))
