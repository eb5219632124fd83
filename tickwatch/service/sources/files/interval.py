"""Works out the length of a symbol's candles from their times."""

import numpy as np
from numpy.typing import NDArray

from tickwatch.service.schema.errors import InputError
from tickwatch.service.schema.ticks import DAY, MINUTE
from tickwatch.service.schema.times import duration

# With fewer rows than this, a file's steps may all be gaps.
_ENOUGH_ROWS = 10
# A step that is rarer than this is a glitch, such as a candle that opened off the minute.
_COMMON_SHARE = 0.05


class IntervalFinder:
    def __init__(self, symbol: str) -> None:
        self._symbol = symbol
        self._usual: dict[str, int] = {}
        self._shortest: dict[str, int] = {}
        self._few_times = [np.empty(0, np.int64)]

    def see(self, times: NDArray[np.int64], label: str) -> None:
        """Take sorted times from the file called `label`."""
        steps = _steps(times)
        if len(steps) < _ENOUGH_ROWS:
            self._few_times.append(np.unique(times))
            return
        usual, shortest = _usual_step(steps), int(steps.min())
        self._usual[label] = min(usual, self._usual.get(label, usual))
        self._shortest[label] = min(shortest, self._shortest.get(label, shortest))

    def interval(self) -> int:
        if not self._usual:
            steps = _steps(np.sort(np.concatenate(self._few_times)))
            return _usual_step(steps) if len(steps) else MINUTE
        finest, interval = min(self._usual.items(), key=lambda item: item[1])
        for label, shortest in self._shortest.items():
            if shortest > 1.5 * interval:
                raise InputError(
                    f"{self._symbol} has candles of {duration(interval)} in {finest} and of "
                    f"{duration(self._usual[label])} in {label}; read them separately"
                )
        return interval


def _steps(times: NDArray[np.int64]) -> NDArray[np.int64]:
    steps = np.diff(times)
    return steps[steps > 0]


def _usual_step(steps: NDArray[np.int64]) -> int:
    """The shortest step that is common. A month is 31 days, so that none looks like a gap."""
    lengths, counts = np.unique(steps, return_counts=True)
    common = lengths[counts >= _COMMON_SHARE * len(steps)]
    step = int(common[0] if len(common) else np.median(steps))
    return 31 * DAY if 28 * DAY <= step <= 31 * DAY else step
