"""A reader's place among the events of all shards."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Self, TypeAlias

Position: TypeAlias = tuple[int, int]
BEGINNING: Position = (0, 0)
# Accepted in place of a cursor: the oldest event that is still kept.
OLDEST = "0"

_NUMBER = r"[0-9]{1,18}"
_PLACE = rf"_([ms][0-9]{{1,3}})\.({_NUMBER})-({_NUMBER})"
PATTERN = rf"^(?:{OLDEST}|[0-9a-f]{{6}}(?:{_PLACE})*)$"


def position_of(stream_id: bytes) -> Position:
    time, _, sequence = stream_id.partition(b"-")
    return int(time), int(sequence)


def stream_id(position: Position) -> str:
    return f"{position[0]}-{position[1]}"


@dataclass(frozen=True, slots=True)
class Cursor:
    """The last position read in each shard. `store` is empty for a reader that has just come."""

    store: str = ""
    positions: Mapping[str, Position] = field(default_factory=dict)

    @classmethod
    def parse(cls, text: str) -> Self:
        if not re.fullmatch(PATTERN, text):
            raise ValueError(f"not a cursor: use one from a message, or {OLDEST} for the oldest")
        if text == OLDEST:
            return cls()
        places = re.findall(_PLACE, text)
        return cls(text[:6], {shard: (int(time), int(number)) for shard, time, number in places})

    def __str__(self) -> str:
        places = (f"_{shard}.{stream_id(at)}" for shard, at in sorted(self.positions.items()))
        return self.store + "".join(places) or OLDEST

    def at(self, shard: str) -> Position:
        return self.positions.get(shard, BEGINNING)

    def past(self, shard: str, position: Position) -> Self:
        if position <= self.at(shard):
            return self
        return type(self)(self.store, {**self.positions, shard: position})

    def joined(self, other: "Cursor") -> Self:
        cursor = self
        for shard, position in other.positions.items():
            cursor = cursor.past(shard, position)
        return cursor

    def has_reached(self, other: "Cursor") -> bool:
        return all(self.at(shard) >= position for shard, position in other.positions.items())
