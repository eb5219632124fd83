"""Bars that have been scored alone, and wait for the watermark to be scored as a basket."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from tickwatch.detectors._kernel import record
from tickwatch.service.engine.scores import Columns, Scores, blank
from tickwatch.service.engine.state import Saved, copy_fields
from tickwatch.service.schema.sources import MARKET
from tickwatch.service.schema.ticks import CANDLE

PENDING, WATERMARK = "pending", "watermark"


class PendingBars:
    """Every bar that starts at `watermark` or before is complete. Each venue has its own."""

    def __init__(self, venue: str = MARKET) -> None:
        self._suffix = "" if venue == MARKET else f":{venue}"
        self.watermark = -(2**62)
        self.scores = Scores([], np.empty(0, np.int64), np.empty(0, CANDLE), {})

    def completed_by(self, arrivals: Scores, watermark: int | None) -> Scores:
        """The ticks that the same call to `advance` will release in time, in its order."""
        everyone = self.scores.followed_by(replace(arrivals, readings={}))
        times = everyone.ticks["time"]
        through = self.watermark if watermark is None else watermark
        return everyone.where((times > self.watermark) & (times <= through))

    def advance(self, arrivals: Scores, watermark: int | None) -> Scores:
        """Take in new scores, and release all whose bars are now complete, late ones too."""
        if watermark is not None:
            self.watermark = max(self.watermark, watermark)
        everyone = self.scores.followed_by(arrivals)
        complete = everyone.ticks["time"] <= self.watermark
        self.scores = everyone.where(~complete)
        return everyone.where(complete)

    def drop(self, owner: str) -> None:
        if owner in (scores := self.scores).owners:
            self.scores = scores.where(scores.index != scores.owners.index(owner))

    def save(self, only: Sequence[str] | None = None) -> list[Saved]:
        """The watermark and the waiting bars: all, or `only` some owners'."""
        scores = self.scores
        if only is not None:
            scores = scores.where(np.isin(scores.owners, only)[scores.index])
        columns = {"tick": scores.ticks} | {
            f"{metric}.{name}": column
            for metric, columns in scores.readings.items()
            for name, column in columns.items()
        }
        rows = np.zeros(len(scores), [(n, c.dtype, c.shape[1:]) for n, c in columns.items()])
        for name, column in columns.items():
            rows[name] = column
        owners = [scores.owners[number] for number in scores.index.tolist()]
        watermark = np.array([(self.watermark,)], record(time="i8"))
        return [
            Saved(PENDING + self._suffix, owners, rows),
            Saved(WATERMARK + self._suffix, [""], watermark),
        ]

    def restore(self, saved: Saved) -> None:
        if saved.key.startswith(WATERMARK):
            self.watermark = int(saved.rows["time"][0])
            return
        ticks = blank(len(saved.rows), CANDLE)
        copy_fields(saved.rows["tick"], ticks, {})
        readings: dict[str, Columns] = defaultdict(dict)
        for field in (saved.rows.dtype.names or ())[1:]:
            metric, _, name = field.partition(".")
            readings[metric][name] = saved.rows[field].copy()
        owners, index = np.unique(np.array(saved.owners, object), return_inverse=True)
        self.scores = self.scores.followed_by(Scores(list(owners), index, ticks, dict(readings)))
