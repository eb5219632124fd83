"""The LSTMs as they are served: a state per series, stepped in batches, decoded on request."""

from collections.abc import Callable
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from tickwatch.detectors._detector import require
from tickwatch.detectors._kernel import Ints, Records, record
from tickwatch.detectors.forecast import SCORED, Forecast
from tickwatch.detectors.lstm import candle_features, value_features
from tickwatch.detectors.lstm.calibration import CALIBRATION
from tickwatch.detectors.lstm.frames import FramedForecast, judge
from tickwatch.detectors.lstm.graph import Graph, Sizes
from tickwatch.detectors.lstm.inputs import WARM_UP, Prepared, Singles, checked_rows, levels_of
from tickwatch.detectors.lstm.profile import Clock, clock_for

# Observations to a call. More would no longer fit the processor's cache.
_PIECE = 4096

_LookAhead = Callable[[Records, int, Clock], tuple[Singles, Records]]


class _Lstm:
    def __init__(self, graph: Graph, tracker: np.dtype[np.void]) -> None:
        self._graph = graph
        self._clock = clock_for(graph.card.interval, graph.horizon)
        self.card = graph.card
        self.max_horizon = graph.horizon
        self.state_dtype = record(
            tracker=tracker,
            calibration=(CALIBRATION, (graph.sizes.metrics,)),
            hidden=("f4", (graph.width,)),
            cell=("f4", (graph.width,)),
        )

    def new_states(self, count: int) -> Records:
        return np.zeros(count, self.state_dtype)

    def _step(
        self, states: Records, rows: Ints, prepare: Callable[[slice], Prepared]
    ) -> list[Records]:
        results = [np.empty(len(rows), SCORED) for _ in range(self._graph.sizes.metrics)]
        calibrations = states["calibration"]
        for start in range(0, len(rows), _PIECE):
            at = slice(start, start + _PIECE)
            new = prepare(at)
            parts, rests = self._graph.advance(states, rows[at][new.kept], new)
            for metric, scored in enumerate(results):
                made = parts[metric], rests[metric]
                judge(calibrations, rows[at], metric, new.frames, made, new.kept, scored[at])
        return results

    def _predict(
        self, state: Records, look_ahead: _LookAhead, metric: int, horizon: int, *, walks: bool
    ) -> Forecast:
        require(state.shape == (1,) and state.dtype == self.state_dtype, "give one row of state")
        require(1 <= horizon <= self.max_horizon, f"horizon must be from 1 to {self.max_horizon}")
        tracker, leads = state["tracker"], np.arange(1, horizon + 1)
        hints, first = look_ahead(tracker.copy(), int(horizon), self._clock)
        require(bool(first["ready"][metric]), f"still warming up: it takes {WARM_UP} values")
        times = tracker["last_time"] + leads[:, None] * self.card.interval
        out = self._graph.decode(times, hints[:, None], levels_of(first[None]), state["hidden"])
        frames = first[metric : metric + 1].repeat(horizon)
        if walks:
            frames["scale"] *= np.sqrt(leads)
        parts, rests = out.parts[:, 0, metric], out.rests[:, 0, metric]
        return FramedForecast(frames, parts, rests, state["calibration"][0, metric])


class CandleLstm(_Lstm):
    """Forecasts any symbol's price and volume from its candles.

    Results do not depend on how candles are cut into batches. Raises `ModelError` for a model
    that cannot be served.

    >>> from tickwatch.detectors.models import pretrained
    >>> model = CandleLstm(pretrained("candles-1m"))
    >>> model.card.interval, model.max_horizon
    (60000, 60)
    """

    def __init__(self, path: Path) -> None:
        f = candle_features
        sizes = Sizes(f.INPUTS, f.HINTS, len(f.METRICS))
        super().__init__(Graph(path, kind="candles", features=f.FEATURES, sizes=sizes), f.TRACKER)

    def step(
        self, states: Records, rows: ArrayLike, candles: Records, interval: int
    ) -> tuple[Records, Records]:
        """Judge `candles[i]` against its forecast, then advance `states[rows[i]]` by it.

        Returns `SCORED` arrays for price and volume. They are NaN while warming up, and for a
        candle that has no valid close or is not newer than its series' last.
        """
        require(
            interval == self.card.interval,
            f"the model is for bars of {self.card.interval} ms, not {interval} ms",
        )
        owners = checked_rows(rows, states, self.state_dtype, candles)
        trackers, candles = states["tracker"], np.ascontiguousarray(candles)
        price, volume = self._step(
            states,
            owners,
            lambda at: candle_features.prepare(trackers, owners[at], candles[at], self._clock),
        )
        return price, volume

    def predict(self, state: Records, metric: str, horizon: int) -> Forecast:
        """The steps after the last candle of a one-row state. Raises `ValueError` in warm-up."""
        require(metric in candle_features.METRICS, "the metric must be 'price' or 'volume'")
        column = candle_features.METRICS.index(metric)
        look_ahead = candle_features.look_ahead
        return self._predict(state, look_ahead, column, horizon, walks=metric == "price")


class ValueLstm(_Lstm):
    """Forecasts a series with one value to a step, such as hourly transactions.

    Steps may be absent. Forecasts stay at or above zero until the series has been negative.
    """

    def __init__(self, path: Path) -> None:
        f = value_features
        sizes = Sizes(f.INPUTS, f.HINTS, 1)
        super().__init__(Graph(path, kind="values", features=f.FEATURES, sizes=sizes), f.TRACKER)

    def step(
        self, states: Records, rows: ArrayLike, times: ArrayLike, values: ArrayLike
    ) -> Records:
        """Judge `values[i]` against its forecast, then advance `states[rows[i]]` by it.

        Returns a `SCORED` array: NaN while warming up, and for a value that is missing or late.
        """
        when, what = np.ascontiguousarray(times, np.int64), np.ascontiguousarray(values, np.float64)
        owners, trackers = (
            checked_rows(rows, states, self.state_dtype, when, what),
            states["tracker"],
        )
        return self._step(
            states,
            owners,
            lambda at: value_features.prepare(
                trackers, owners[at], when[at], what[at], self._clock
            ),
        )[0]

    def predict(self, state: Records, horizon: int) -> Forecast:
        """The steps after the last value of a one-row state. Raises `ValueError` in warm-up."""
        return self._predict(state, value_features.look_ahead, 0, horizon, walks=False)
