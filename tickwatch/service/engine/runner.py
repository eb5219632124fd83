"""The stages of one engine: their state, and running them on a batch."""

import logging
from collections.abc import Callable, Collection, Hashable, Iterable, Iterator, Mapping, Sequence
from concurrent.futures import Executor, Future
from functools import partial
from itertools import compress
from typing import Any

import numpy as np

from tickwatch.detectors._kernel import Ints, Records
from tickwatch.service.engine import stages as registry
from tickwatch.service.engine.scores import Scores, blank
from tickwatch.service.engine.stage import Inputs, Setup, Stage
from tickwatch.service.engine.state import Saved, Table, convert
from tickwatch.service.schema.ticks import in_use

logger = logging.getLogger(__name__)

# For fewer ticks, handing a stage to a thread takes longer than running it.
_WORTH_THREADS = 200
_SHARED = "shared"
SUMMARY = "summary"


def build_stages(setup: Setup, wanted: Callable[[Stage], bool] | None = None) -> list[Stage]:
    """The registry's stages for this setup. With `wanted`, only those and what they read from."""
    stages = [stage for kind in registry.STAGES for stage in kind.build(setup)]
    if wanted is None:
        return stages
    kept: list[Stage] = []
    for stage in reversed(stages):
        if wanted(stage) or any(_writes(stage) & _reads(later) for later in kept):
            kept.insert(0, stage)
    return kept


class Runner:
    """`table[stage]` holds a stage's states, and `table[stage, "active"]` whose are in use.

    An owner is inactive in a stage that does not serve it, or whose state for it has been lost.
    """

    def __init__(
        self, stages: list[Stage], summary: np.dtype[np.void], executor: Executor | None
    ) -> None:
        self.stages, self._executor = stages, executor
        self.stateful = [stage for stage in stages if stage.state is not None]
        kinds: dict[Hashable, np.dtype[Any]] = {SUMMARY: summary}
        for stage in stages:
            kinds[stage, "active"] = np.dtype(bool)
            kinds[stage] = np.dtype(bool) if stage.state is None else stage.state
        self.table = Table(kinds)
        self._after = {
            stage: [s for s in stages[:k] if _writes(s) & (_reads(stage) | _writes(stage))]
            for k, stage in enumerate(stages)
        }

    def begin(self, owners: Sequence[str], stages: Iterable[Stage]) -> None:
        """Put these owners' states, as they are, in use in each stage that serves them."""
        rows = self.table.rows(owners)
        for stage in stages:
            self.table[stage, "active"][rows] = list(map(stage.serves, owners))

    def is_active(self, stage: Stage, rows: Ints | int) -> Any:
        return self.table[stage, "active"][rows]

    def run(self, work: Mapping[str, tuple[Scores, Ints]], context: Mapping[str, Any]) -> None:
        """Step every stage, adding its columns to the scores that `work` has for its scope.

        Each scope's scores come with the table's row of each tick. Kernels and networks release
        the GIL, so stages that do not read each other's columns run side by side.
        """
        steps = {s: partial(self._step, s, *work[s.scope], context) for s in self.stages}
        if self._executor is None or sum(len(s) for s, _ in work.values()) < _WORTH_THREADS:
            for step in steps.values():
                step()
            return
        futures: dict[Stage, Future[None]] = {}
        for stage, step in steps.items():
            earlier = [futures[other] for other in self._after[stage]]
            futures[stage] = self._executor.submit(_once_done, earlier, step)
        for future in futures.values():
            future.exception()  # All must end before the first failure is raised.
        for future in futures.values():
            future.result()

    def save(self, owners: Sequence[str]) -> Iterator[Saved]:
        rows = self.table.rows(owners)
        for stage in self.stages:
            meaning = stage.version, stage.settings
            if stage.shared is not None:
                yield Saved(f"{stage.key}:{_SHARED}", [""], stage.shared.copy(), *meaning)
            if stage.state is not None and (active := self.is_active(stage, rows)).any():
                held = list(compress(owners, active.tolist()))
                yield Saved(stage.key, held, self.table[stage].take(rows[active]), *meaning)

    def restore(self, saved: Saved) -> None:
        """Take states that still fit their stage, for the owners that the table has."""
        for stage in self.stages:
            if stage.shared is not None and saved.key == f"{stage.key}:{_SHARED}":
                if (rows := _current(stage, saved, stage.shared.dtype)) is not None:
                    stage.shared[:] = rows
            elif stage.state is not None and saved.key == stage.key:
                ours = [o in self.table.row_of and stage.serves(o) for o in saved.owners]
                if any(ours) and (rows := _current(stage, saved, stage.state)) is not None:
                    at = self.table.rows(list(compress(saved.owners, ours)))
                    self.table.put(stage, at, rows.compress(ours))
                    self.table[stage, "active"][at] = True

    def missing(self, owners: Sequence[str]) -> dict[Stage, list[str]]:
        """For each stage, those of these owners that it serves and has no state for."""
        rows = self.table.rows(owners)
        lacking = {
            stage: list(filter(stage.serves, compress(owners, ~self.is_active(stage, rows))))
            for stage in self.stateful
        }
        return {stage: owners for stage, owners in lacking.items() if owners}

    def _step(self, stage: Stage, scores: Scores, rows: Ints, context: Mapping[str, Any]) -> None:
        active = self.is_active(stage, rows)
        at = None if active.all() else np.flatnonzero(active)
        columns = {name: _column(scores, stage, name) for name in stage.inputs}
        owners, index, ticks = scores.owners, scores.index, scores.ticks
        if at is not None:
            columns = {name: column.take(at, axis=0) for name, column in columns.items()}
            (owners, index), ticks, rows = in_use(owners, index[at]), ticks.take(at), rows[at]
        inputs = Inputs(owners, index, ticks, columns, **context)
        outputs = stage.step(self.table[stage], rows, inputs) if len(rows) else None
        for name in stage.outputs.names or ():
            (metric, plain), kind = stage.column(name), stage.outputs[name]
            readings = scores.readings[metric]
            if outputs is not None and at is None:
                readings[plain] = np.ascontiguousarray(outputs[name], kind.base)
                continue
            if plain not in readings:
                readings[plain] = blank(len(scores), kind)
            if outputs is not None:
                readings[plain][at] = outputs[name]


def _column(scores: Scores, stage: Stage, name: str) -> Any:
    metric, plain = stage.column(name)
    return scores.readings[metric][plain]


def _reads(stage: Stage) -> set[tuple[str, str]]:
    return set(map(stage.column, stage.inputs))


def _writes(stage: Stage) -> set[tuple[str, str]]:
    return set(map(stage.column, stage.outputs.names or ()))


def _once_done(earlier: Collection[Future[None]], step: Callable[[], None]) -> None:
    for future in earlier:
        future.result()
    step()


def _current(stage: Stage, saved: Saved, kind: np.dtype[np.void]) -> Records | None:
    """Saved rows in a stage's present meaning and layout, or None if they cannot be."""
    if not saved.fits(stage.settings) or saved.version > stage.version:
        return None
    rows = stage.migrate(saved.rows, saved.version) if saved.version < stage.version else saved.rows
    try:
        return None if rows is None else convert(rows, kind, stage.former_names)
    except ValueError as error:
        logger.warning("The stored state of %s does not fit: %s", stage.key, error)
        return None
