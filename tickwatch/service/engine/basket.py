"""The basket of a shard: scores wait here until their bar is complete, then get AF-CA's."""

from collections.abc import Callable, Mapping
from dataclasses import replace

import msgspec
import numpy as np

from tickwatch.detectors._kernel import Ints, Records
from tickwatch.detectors.afca import MIN_COINS, Afca
from tickwatch.service.engine.scores import READING, Scores
from tickwatch.service.engine.table import Table, stamp_of, unwrap, wrap
from tickwatch.service.schema.series import PRICE, VOLUME
from tickwatch.service.schema.ticks import CANDLE

_STAMP = stamp_of("waiting", CANDLE.descr, READING.descr)
_COIN = "coin"
_NEVER = -(2**62)
# A basket's full size is the largest of this many bars.
_RECENT_BARS = 60


class _Saved(msgspec.Struct, array_like=True):
    complete_through: int = _NEVER
    owners: list[str] = []
    index: bytes = b""
    candles: bytes = b""
    price: bytes = b""
    volume: bytes = b""
    sizes: list[int] = []


class WaitingRoom:
    """The scores of bars that are not yet complete."""

    def __init__(self, stored: bytes | None = None) -> None:
        fields = unwrap(_STAMP, stored)
        saved = msgspec.msgpack.decode(fields, type=_Saved) if fields else _Saved()
        self.complete_through, self._sizes = saved.complete_through, saved.sizes
        self._scores = Scores(
            saved.owners,
            _array(saved.index, np.dtype(np.int64)),
            _array(saved.candles, CANDLE),
            {PRICE: _array(saved.price, READING), VOLUME: _array(saved.volume, READING)},
        )

    def save(self) -> bytes:
        scores = self._scores
        arrays = (scores.index, scores.ticks, scores.readings[PRICE], scores.readings[VOLUME])
        index, candles, price, volume = (array.tobytes() for array in arrays)
        saved = _Saved(
            self.complete_through, list(scores.owners), index, candles, price, volume, self._sizes
        )
        return wrap(_STAMP, msgspec.msgpack.encode(saved))

    def completed_by(self, arrivals: Scores, complete_through: int | None) -> Scores:
        """The candles of the bars that the same call to `exchange` will complete, in its order."""
        everyone = replace(self._scores, readings={}).followed_by(arrivals)
        times = everyone.ticks["time"]
        through = _NEVER if complete_through is None else complete_through
        return everyone.where((times > self.complete_through) & (times <= through))

    def exchange(self, arrivals: Scores, complete_through: int | None) -> Scores:
        """Take in new scores, and give back all whose bars are now complete."""
        if complete_through is not None:
            self.complete_through = max(self.complete_through, complete_through)
        everyone = self._scores.followed_by(arrivals)
        complete = everyone.ticks["time"] <= self.complete_through
        self._scores = everyone.where(~complete)
        return everyone.where(complete)

    def take_attendance(self, times: Ints) -> Callable[[int], tuple[int, int]]:
        """From the times of whole bars' candles: for a bar, how many coins it has, of how many."""
        bars, sizes = np.unique(times, return_counts=True)
        earlier, known = len(self._sizes), self._sizes + sizes.tolist()
        self._sizes = known[-_RECENT_BARS:]

        def attendance(time: int) -> tuple[int, int]:
            at = earlier + int(np.searchsorted(bars, time))
            return known[at], max(known[max(at - _RECENT_BARS, 0) : at + 1])

        return attendance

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
