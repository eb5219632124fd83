"""What a forecaster or a detector must provide to run in the engine."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Literal, Self, TypeAlias

import numpy as np

from tickwatch.detectors._kernel import Ints, Records, record
from tickwatch.detectors.forecast import Forecast
from tickwatch.service.engine.findings import Finding
from tickwatch.service.engine.models import Model, Models
from tickwatch.service.engine.options import EngineOptions
from tickwatch.service.engine.scores import Column, Columns, Scores
from tickwatch.service.schema.series import CANDLE_METRICS, POINT_METRICS

Outputs: TypeAlias = Mapping[str, Column] | Records


@dataclass(frozen=True, slots=True)
class Setup:
    """What an engine runs with. `interval` is the length of a candle, and None for points."""

    options: EngineOptions
    models: Models
    interval: int | None

    @property
    def metrics(self) -> Mapping[str, str]:
        return POINT_METRICS if self.interval is None else CANDLE_METRICS


@dataclass(frozen=True, slots=True)
class Inputs:
    """The ticks of one step, and the columns that the stage declared, as `inputs[name]`.

    `ticks[i]` belongs to `owners[index[i]]`, and an owner's ticks are in order. Candles are all of
    one `venue`, and `members` is how many of its owners the engine has seen. `recent_ticks` gives
    the ticks of this batch of any of them, after those of its bars that are still pending.
    `elsewhere` gives the same coin's owners on other venues, each with its row in the states.
    """

    owners: Sequence[str]
    index: Ints
    ticks: Records
    columns: Columns
    members: int
    recent_ticks: Callable[[str], Records]
    venue: str
    elsewhere: Callable[[str], Mapping[str, int]]

    def __getitem__(self, name: str) -> Column:
        return self.columns[name]


class Stage:
    """One step of scoring, run for each of its `metrics`. The engine keeps its state.

    A stage's results must not depend on how ticks are cut into batches.

    Attributes:
        name: Names its stored state.
        version: Raise it when the state's meaning changes. Added fields need no new version: they
            start at zero. So do renamed ones, unless `former_names` maps new names to old.
        scope: A `basket` stage gets one venue's whole bars, each coin once, when that venue's
            watermark has passed. Its step can read only ticks, and its `alerts` every column.
        inputs: Columns of its metric: the engine's (see `statistics.py`) or an earlier stage's.
        outputs: The columns that `step` returns. `volume.x` names another metric's column.
        state: One owner's record, or None. A new owner's is all zeros.
        shared: One more record, for all owners together.
        settings: What a user can set that gives the state its meaning. When one of them changes,
            this stage alone is rebuilt from history.
        history_bars: How many bars a rebuild needs. None is all that are stored.
        detector: If set, the column `p_<detector>` is kept in history, counted in the track record
            and folded into the score. With `counts_runs`, a run of low values counts once.
            A column `ranked_<detector>`, where there is one, takes its place in the score.
        forecaster: What `predict` gives: `baseline`, or the kind of its `model`.
        model: The trained model that it runs. Scoring goes on while such a stage is rebuilt.
        serves_forecasts: API processes run it too, since `predict` or `describe` needs it.
    """

    name: ClassVar[str]
    version: ClassVar[int] = 1
    former_names: ClassVar[Mapping[str, str]] = {}
    scope: ClassVar[Literal["series", "basket"]] = "series"
    metrics: ClassVar[tuple[str, ...]]
    history_bars: ClassVar[int | None] = None
    detector: ClassVar[str | None] = None
    counts_runs: ClassVar[bool] = False
    serves_forecasts: ClassVar[bool] = False

    inputs: tuple[str, ...] = ()
    outputs: np.dtype[np.void] = record()
    state: np.dtype[np.void] | None = None
    shared: Records | None = None
    settings: Mapping[str, Any] = {}
    forecaster: str | None = None
    model: Model | None = None

    def __init__(self, setup: Setup, metric: str) -> None:
        self.setup, self.metric = setup, metric

    @classmethod
    def build(cls, setup: Setup) -> Iterable[Self]:
        """The instances that an engine with this setup runs."""
        return [cls(setup, metric) for metric in setup.metrics if metric in cls.metrics]

    @property
    def key(self) -> str:
        return f"{self.name}:{self.metric}"

    def serves(self, owner: str) -> bool:
        """For any other owner the stage is skipped, and its new columns are NaN or zero."""
        return True

    def needs(self) -> Sequence[str]:
        """Owners whose history a rebuild needs besides the owner's own."""
        return ()

    def step(self, states: Records, rows: Ints, inputs: Inputs) -> Outputs:
        """Score tick `i` with `states[rows[i]]`, and advance that state."""
        return {}

    def alerts(self, scores: Scores) -> Iterable[Finding]:
        """What to report of these ticks, once every stage of this scope has stepped."""
        return ()

    def describe(self, states: Records, rows: Ints) -> Mapping[str, Any]:
        """These owners' `progress`, `interval` or `forecaster`, for the list of series."""
        return {}

    def predict(self, state: Records, metric: str, horizon: int) -> Forecast | None:
        """The forecast from one owner's state, or None if the stage has none for this."""
        return None

    def step_times(self, state: Records, horizon: int) -> Ints | None:
        """When one owner's next steps are due, if the stage knows its calendar."""
        return None

    def overdue_at(self, state: Records) -> int | None:
        """The time by which one owner's next tick is overdue, if the stage can tell."""
        return None

    def prime(self, states: Records, row: int, hours: Records) -> None:
        """Warm `states[row]` from closed hourly candles, which may overlap what it has seen."""

    def migrate(self, old: Records, version: int) -> Records | None:
        """States of an earlier `version` in today's meaning. None has them rebuilt."""
        return None

    def column(self, name: str) -> tuple[str, str]:
        """The metric and the plain name of one of its inputs or outputs."""
        metric, dot, plain = name.rpartition(".")
        return metric if dot else self.metric, plain
