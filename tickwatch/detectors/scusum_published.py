"""SCUSUM as published: all history is the reference, and the sums are never reset."""

import math
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from tickwatch.detectors._detector import FLAGGED, LARGEST_VALUE, Detector, as_series, require
from tickwatch.detectors._kernel import Floats, Ints, Record, Records, formula, kernel, record
from tickwatch.detectors.scusum import SHIFT
from tickwatch.detectors.window import slide, window_type

CHART = record(upper_sum="f8", lower_sum="f8", limit="f8", anomaly="?")


class PublishedSettings(NamedTuple):
    window: int = 50
    beta: float = 1.0
    spread_of_means: bool = True


def published_type(settings: PublishedSettings) -> np.dtype[np.void]:
    return record(
        origin="f8",
        windows="i8",
        mean_of_means="f8",
        squares_of_means="f8",
        limit="f8",
        upper_sum="f8",
        lower_sum="f8",
        window=window_type(settings.window),
    )


@formula
def _deviation(values: Floats, mean: float) -> float:
    squares = 0.0
    for value in values:
        squares += (value - mean) ** 2
    return math.sqrt(squares / len(values))


@formula
def _step(state: Record, value: float, settings: PublishedSettings, out: Record) -> None:
    out.upper_sum, out.lower_sum, out.limit, out.anomaly = math.nan, math.nan, math.nan, False
    if not abs(value) < LARGEST_VALUE:
        return
    if state.window.filled == 0:
        state.origin = value
    # Measured from the first value, a constant series is exactly zero, with no rounding to flag.
    mean = slide(state.window, value - state.origin)
    if state.window.filled < settings.window:
        return

    state.windows += 1
    change = mean - state.mean_of_means
    state.mean_of_means += change / state.windows
    state.squares_of_means += change * (mean - state.mean_of_means)
    if settings.spread_of_means:
        state.limit = math.sqrt(state.squares_of_means / state.windows)
    else:
        state.limit += (_deviation(state.window.values, mean) - state.limit) / state.windows

    shift, allowance = mean - state.mean_of_means, settings.beta * state.limit
    state.upper_sum = max(0.0, state.upper_sum + shift - allowance)
    state.lower_sum = min(0.0, state.lower_sum + shift + allowance)
    out.upper_sum, out.lower_sum, out.limit = state.upper_sum, state.lower_sum, state.limit
    out.anomaly = state.upper_sum > state.limit or state.lower_sum < -state.limit


@kernel
def _run(states: Records, values: Floats, settings: PublishedSettings) -> Records:
    chart = np.zeros(len(values), CHART)
    for i in range(len(values)):
        _step(states[0], values[i], settings, chart[i])
    return chart


@kernel
def run_published_scusum(
    states: Records, rows: Ints, values: Floats, settings: PublishedSettings, prices: bool
) -> Records:
    """Chart `values[i]` with `states[rows[i]]`, in order, and give `SHIFT` records.

    As in the paper, the values are the series itself, such as closes. `probability` is `FLAGGED`
    or 1, and `spread` is D. For `prices`, `total` is the log return over the window's `length`
    steps. Otherwise it is the larger sum, whose sign is the shift's. A fresh state is all zeros.
    """
    shifts, chart = np.empty(len(rows), SHIFT), np.zeros(1, CHART)[0]
    for i in range(len(rows)):
        state, shift = states[rows[i]], shifts[i]
        _step(state, values[i], settings, chart)
        shift.probability, shift.total, shift.length = math.nan, math.nan, 0
        shift.spread = chart.limit
        if not math.isnan(chart.limit):
            oldest = state.origin + state.window.values[state.window.next_slot]
            shift.probability = FLAGGED if chart.anomaly else 1.0
            if prices:
                shift.total = math.log(values[i] / oldest) if min(values[i], oldest) > 0 else 0.0
            else:
                upper = chart.upper_sum > -chart.lower_sum
                shift.total = chart.upper_sum if upper else chart.lower_sum
            shift.length = settings.window - 1
    return shifts


class PublishedScusum(Detector):
    """The control chart of Nguyen Vu, Nguyen Van Thanh and Dang Thanh's "Sliding CUSUM".

    It suits a short series with one steady level. On prices it flags most minutes, since a
    price does not return to the mean of its history; use `Scusum` on returns for those.

    Args:
        window: The paper's Lw.
        beta: The paper's β: what is forgiven per step, in units of the limit.
        limit: The paper defines D twice: as the standard deviation of the windows' means, and as
            the mean of the windows' standard deviations.

    >>> values = np.random.default_rng(0).normal(size=1000)
    >>> values[900:] += 3
    >>> flags = PublishedScusum(limit="mean_of_deviations").update(values)["anomaly"]
    >>> int(flags.argmax())
    923
    """

    _settings_type = PublishedSettings
    _state_type = staticmethod(published_type)

    def __init__(
        self,
        *,
        window: int = 50,
        beta: float = 1.0,
        limit: Literal["deviation_of_means", "mean_of_deviations"] = "deviation_of_means",
    ) -> None:
        require(window >= 1, "window must be at least 1")
        require(beta >= 0, "beta must not be negative")
        require(
            limit in ("deviation_of_means", "mean_of_deviations"),
            "limit must be 'deviation_of_means' or 'mean_of_deviations'",
        )
        settings = PublishedSettings(int(window), float(beta), limit == "deviation_of_means")
        super().__init__(settings, np.zeros(1, published_type(settings)))

    def update(self, values: ArrayLike) -> Records:
        """One record per value: `upper_sum`, `lower_sum`, `limit` and `anomaly`.

        The numbers are NaN until a window is full, and for a value that is not finite.
        """
        return _run(self._states, as_series(values)[1], self._settings)
