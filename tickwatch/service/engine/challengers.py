"""The neural forecasters' states: at most one model for each owner."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from tickwatch.detectors._kernel import Floats, Ints, Records
from tickwatch.service.engine.contest import CONTEST, run_contest
from tickwatch.service.engine.models import Model, Models
from tickwatch.service.engine.options import EngineOptions
from tickwatch.service.engine.table import Table

NETWORK = "network"


@dataclass(frozen=True, slots=True)
class Group:
    """The ticks of a batch that one model forecasts: their places in it, and their rows."""

    model: Model
    table: Table
    places: Ints
    rows: Ints

    def pick(self, column: Records) -> Records:
        return column if len(self.places) == len(column) else column.take(self.places)


class Challengers:
    def __init__(
        self, options: EngineOptions, models: Models, metrics: Sequence[str], interval: int | None
    ) -> None:
        self._options, self._metrics, self._interval = options, metrics, interval
        self._tables: dict[str, Table] = {}
        self._assigned: dict[str, Model | None] = {}
        self.offer(models)

    def offer(self, models: Models) -> None:
        """Owners keep their model until `adopt` gives them a state warmed up for the new one."""
        self._models = Models() if self._options.forecaster == "baseline" else models

    def outdated(self) -> list[str]:
        return [
            owner
            for owner, model in self._assigned.items()
            if _digest(model) != _digest(self._wanted(owner))
        ]

    def groups(self, owners: Sequence[str], index: Ints) -> Iterator[Group]:
        numbers: dict[Model, list[int]] = defaultdict(list)
        for number, owner in enumerate(owners):
            if owner not in self._assigned:
                self._assigned[owner] = self._wanted(owner)
            if model := self._assigned[owner]:
                numbers[model].append(number)
        for model, chosen in numbers.items():
            table, names = self._table(model), [owners[number] for number in chosen]
            rows = np.full(len(owners), -1)
            rows[chosen] = table.rows(names)
            table.touch(names)
            rows = rows[index]
            places = np.flatnonzero(rows >= 0)
            yield Group(model, table, places, rows[places])

    def compete(
        self,
        group: Group,
        metric: str,
        values: Floats,
        challenger: Records,
        served: Records,
        p_served: Floats,
    ) -> None:
        """Put the group's results in place of the baseline's wherever its model leads."""
        contests, forced = group.table[metric], self._options.forecaster == "lstm"
        arrays = (group.rows, values, challenger, group.places, served, p_served)
        run_contest(contests, *arrays, self._options.lookout, forced)

    def serving(self, owner: str, metric: str) -> tuple[Model, Records] | None:
        """The model that serves a series and its state there; None if the baseline does."""
        model = self._assigned.get(owner)
        if model is None or not self._table(model).one(owner, metric)["serving"][0]:
            return None
        return model, self._table(model).one(owner, NETWORK)

    def load(self, owner: str, stored: bytes | None) -> None:
        """An owner whose state fits no model at hand has none, and so counts as outdated."""
        self.drop(owner)
        models = (m for m in self._models.all if m.forecasts(owner, self._interval))
        self._assigned[owner] = next(
            (m for m in models if self._table(m).load(owner, stored)), None
        )

    def adopt(self, owner: str, other: "Challengers") -> None:
        self.drop(owner)
        model = self._assigned[owner] = self._wanted(owner)
        if model is not None:
            self._table(model).adopt(owner, other._table(model))

    def drop(self, owner: str) -> None:
        if model := self._assigned.pop(owner, None):
            self._table(model).drop(owner)

    def changes(self) -> dict[str, bytes]:
        self._tables = {digest: table for digest, table in self._tables.items() if len(table)}
        return {o: saved for table in self._tables.values() for o, saved in table.changes().items()}

    def _wanted(self, owner: str) -> Model | None:
        return self._models.forecaster(owner, self._interval)

    def _table(self, model: Model) -> Table:
        digest = model.network.card.sha256
        if digest not in self._tables:
            columns = {NETWORK: model.network.state_dtype, **dict.fromkeys(self._metrics, CONTEST)}
            self._tables[digest] = Table(columns, digest, tuple(self._options.lookout))
        return self._tables[digest]


def _digest(model: Model | None) -> str | None:
    return model.network.card.sha256 if model else None
