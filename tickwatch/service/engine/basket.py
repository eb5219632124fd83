"""The basket of a shard: scores wait here until their bar is complete, then get AF-CA's."""

from collections.abc import Mapping

import msgspec
import numpy as np

from tickwatch.detectors._kernel import Ints, Records
from tickwatch.detectors.afca import MIN_COINS, Afca
from tickwatch.service.engine.scores import READING, Scores
from tickwatch.service.engine.table import Table, stamp_of, unwrap, wrap
from tickwatch.service.series import PRICE, VOLUME
from tickwatch.service.ticks import CANDLE

_STAMP = stamp_of("waiting", CANDLE.descr, READING.descr)
_COIN = "coin"
_NEVER = -(2**62)


class _Saved(msgspec.Struct, array_like=True):
    complete_through: int = _NEVER
    owners: list[str] = []
    index: bytes = b""
    candles: bytes = b""
    price: bytes = b""
    volume: bytes = b""


class WaitingRoom:
    """The scores of bars that are not yet complete."""

    def __init__(self, stored: bytes | None = None) -> None:
        fields = unwrap(_STAMP, stored)
        saved = msgspec.msgpack.decode(fields, type=_Saved) if fields else _Saved()
        self.complete_through = saved.complete_through
        self._scores = Scores(
            saved.owners,
            _array(saved.index, np.dtype(np.int64)),
            _array(saved.candles, CANDLE),
            {PRICE: _array(saved.price, READING), VOLUME: _array(saved.volume, READING)},
        )

    def save(self) -> bytes:
        scores = self._scores
        arrays = (scores.index, scores.ticks, scores.readings[PRICE], scores.readings[VOLUME])
        saved = _Saved(self.complete_through, list(scores.owners), *(a.tobytes() for a in arrays))
        return wrap(_STAMP, msgspec.msgpack.encode(saved))

    def exchange(self, arrivals: Scores, complete_through: int | None) -> Scores:
        """Take in new scores, and give back all whose bars are now complete."""
        if complete_through is not None:
            self.complete_through = max(self.complete_through, complete_through)
        everyone = self._scores.followed_by(arrivals)
        complete = everyone.ticks["time"] <= self.complete_through
        self._scores = everyone.where(~complete)
        return everyone.where(complete)

    def candles_of(self, owner: str) -> Records:
        scores = self._scores
        number = scores.owners.index(owner) if owner in scores.owners else -1
        return scores.ticks.compress(scores.index == number)


class Basket:
    """AF-CA's state for each coin. `stale` says that some of it must be warmed up again."""

    def __init__(self, model: Afca, interval: int) -> None:
        self.model, self._interval = model, interval
        self.table = Table({_COIN: model.state_dtype}, model.card.sha256)
        self.stale: set[str] = set()

    def step(self, owners: list[str], index: Ints, candles: Records) -> Records:
        """Score whole bars. The coins go in by name, so that sums round alike in every run."""
        by_name = np.argsort(owners)
        self.table.touch(owners)
        rows = self.table.rows(owners)[by_name]
        states = self.table[_COIN].take(rows)
        residuals = self.model.step(states, np.argsort(by_name)[index], candles, self._interval)
        self.table[_COIN].put(rows, states)
        return residuals

    def warm_up(self, history: Mapping[str, Records]) -> None:
        """Run the whole basket's past, and keep the states of the stale coins."""
        scratch, owners = Basket(self.model, self._interval), list(history)
        scratch.table.rows([*owners, *self.stale])
        if len(owners) >= MIN_COINS:
            index = np.repeat(np.arange(len(owners)), [len(c) for c in history.values()])
            scratch.step(owners, index, np.concatenate(list(history.values())))
        for owner in self.stale:
            self.table.adopt(owner, scratch.table)
        self.stale = set()


def _array(fields: bytes, kind: np.dtype[np.generic]) -> np.ndarray:
    return np.frombuffer(bytearray(fields), kind)
