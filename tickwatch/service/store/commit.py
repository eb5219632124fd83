"""A shard's commit: what scoring gave, stored in one atomic step with the log's position."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any, TypeAlias

import msgspec
import numpy as np

from tickwatch.service.engine.engine import Outcome
from tickwatch.service.engine.state import Saved
from tickwatch.service.schema.events import Alert, Event, Incident
from tickwatch.service.schema.times import parse_time
from tickwatch.service.store import history, layouts
from tickwatch.service.store.checkpoint import write_checkpoint
from tickwatch.service.store.keys import Shard
from tickwatch.service.store.store import Retention, Store

# ElastiCache allows 3,999 arguments, and each owner's history is a key.
MOST_HISTORIES = 3000
_KEYS = (
    *("status", "holder", "layouts", "summaries", "open-incidents", "events", "incidents"),
    *("incident-order", "incident-alerts", "heads", "set-aside", "commits", "log"),
)

Call: TypeAlias = tuple[list[str], list[bytes]]


@dataclass(slots=True)
class Work:
    """The result of scoring the log up to `position`.

    `heads` moves an owner's head back from a tick that was set aside: from, and to.
    """

    position: str
    consumed_bytes: int = 0
    consumed_entries: int = 0
    forgotten: list[str] = field(default_factory=list)
    row_layout: np.dtype[np.void] | None = None
    chunks: list[history.Chunk] = field(default_factory=list)
    events: list[Event] = field(default_factory=list)
    incidents: dict[str, Incident] = field(default_factory=dict)
    summaries: Saved | None = None
    open_incidents: bytes = b""
    set_aside: dict[str, bytes] = field(default_factory=dict)
    heads: dict[str, tuple[str, str]] = field(default_factory=dict)

    def add(self, outcome: Outcome) -> None:
        self.events += outcome.events
        self.incidents |= {incident.id: incident for incident in outcome.incidents}
        if len(outcome.scores):
            self.row_layout, chunks = history.pack(outcome.scores)
            self.chunks += chunks

    def forget(self, owners: list[str]) -> None:
        gone = set(owners)
        self.forgotten += owners
        self.chunks = [chunk for chunk in self.chunks if chunk[0] not in gone]


class Committer:
    """Commits to one shard in turn. Each is refused unless the shard is as the last one left it.

    A commit also takes the shard's lease, and is refused while another `token` holds it.
    """

    def __init__(
        self, store: Store, shard: Shard, retention: Retention, token: str, lease_seconds: float
    ) -> None:
        self._store, self._shard, self._retention = store, shard, retention
        self._lease = {"token": token, "lease": round(1000 * lease_seconds)}
        self._described: set[str] = set()
        self.version, self.epoch = 0, ""

    def resume(self, version: int, epoch: str) -> None:
        self.version, self.epoch, self._described = version, epoch, set()

    def prepare(self, work: Work) -> list[Call]:
        """The scripts' keys and arguments. This is the slow part, and needs no event loop.

        The last call is the commit. Any before it hold history that does not fit in one command.
        Writing that early is safe, since scoring the same entries again gives the same rows.
        """
        owners = list(dict.fromkeys([*work.forgotten, *(chunk[0] for chunk in work.chunks)]))
        places = {owner: divmod(k, MOST_HISTORIES) for k, owner in enumerate(owners)}
        erase, chunks, rows = (defaultdict[int, list[Any]](list) for _ in range(3))
        for call, key in map(places.__getitem__, work.forgotten):
            erase[call].append(key + 1)
        for owner, last, packed in work.chunks:
            call, key = places[owner]
            chunks[call] += key + 1, last, len(packed)
            rows[call].append(packed)
        calls, firsts = [], range(0, len(owners) or 1, MOST_HISTORIES)
        for call, first in enumerate(firsts):
            terms = self._terms(work) | {"erase": erase[call], "chunks": chunks[call]}
            if first == firsts[-1]:
                terms |= self._final_terms(work, rows[call])
            histories = map(history.key(self._shard, "").__add__, owners[first:][:MOST_HISTORIES])
            keys = [*map(self._shard.key, _KEYS), *histories]
            calls.append((keys, [msgspec.json.encode(terms), b"".join(rows[call])]))
        return calls

    async def commit(self, calls: list[Call]) -> bool:
        for keys, arguments in calls:
            if await self._store.run("commit", keys, arguments) != b"ok":
                return False
        self.version += 1
        return True

    async def checkpoint(self, chunks: Iterable[bytes], position: str) -> bool:
        """Store the engine's state as of the last commit."""
        store, shard = self._store, self._shard
        return await write_checkpoint(store, shard, chunks, position, self.version, self.epoch)

    def _terms(self, work: Work) -> dict[str, Any]:
        kinds = [work.row_layout, work.summaries.rows.dtype if work.summaries else None]
        used = {layouts.id_of(kind): kind for kind in kinds if kind is not None}
        new = {name: layouts.describe(used[name]) for name in used.keys() - self._described}
        self._described |= new.keys()
        return self._lease | {
            "version": self.version,
            "scored": work.position if work.consumed_entries else "",
            "layouts": new,
            "row_layout": "" if work.row_layout is None else layouts.id_of(work.row_layout),
            "keep": self._retention.history_points,
        }

    def _final_terms(self, work: Work, values: list[bytes]) -> dict[str, Any]:
        """Also adds the values that the terms give the sizes of."""

        def size(value: bytes) -> int:
            values.append(value)
            return len(value)

        encode, summaries = msgspec.json.encode, work.summaries
        if summaries:
            size(summaries.rows.tobytes())
        return {
            "position": work.position,
            "epoch": self.epoch,
            "backlog_change": str(-work.consumed_bytes),
            "waiting_change": str(-work.consumed_entries),
            "forget": work.forgotten,
            "summaries": summaries.owners if summaries else [],
            "summary_layout": layouts.id_of(summaries.rows.dtype) if summaries else "",
            "summary_size": summaries.rows.itemsize if summaries else 0,
            "open_incidents": size(work.open_incidents),
            "events": [
                (event.incident if isinstance(event, Alert) else "", size(encode(event)))
                for event in work.events
            ],
            "incidents": [
                (incident.id, str(parse_time(incident.opened)), size(encode(incident)))
                for incident in work.incidents.values()
            ],
            "set_aside": [(position, size(entry)) for position, entry in work.set_aside.items()],
            "heads": work.heads,
            "max_events": self._retention.max_events,
            "max_incidents": self._retention.max_incidents,
        }
