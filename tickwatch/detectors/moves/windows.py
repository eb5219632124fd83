"""The highest and lowest close of a sliding window, in constant time and space.

A window is five whole buckets and the one that is filling, so it reaches back between one and
1.2 times its span. Buckets start at multiples of their width, and so are the same for all coins.

Falls and rises share their code. On side `FALL` a level is the log of a price, and on side `RISE`
it is minus that, so a move on either side is a drop from a peak.
"""

import math

from tickwatch.detectors._kernel import Record, formula, record

FALL, RISE = 0, 1
BUCKETS = 5
_SLOTS = BUCKETS + 1

_BUCKET = record(start="i8", first="f8", peak=("f8", 2), peak_time=("i8", 2))
WINDOW = record(
    ends="i8",  # When the bucket that is filling does.
    slot="i8",
    first="f8",  # The oldest close held.
    peak=("f8", 2),
    peak_time=("i8", 2),
    buckets=(_BUCKET, _SLOTS),
)


@formula
def _empty(holder: Record) -> None:
    holder.first = math.nan
    holder.peak[FALL] = holder.peak[RISE] = -math.inf


@formula
def _hold(holder: Record, first: float, side: int, level: float, time: int) -> None:
    # Whether a close is a new peak is a coin toss, which costs far less as a choice than a branch.
    holder.first = first if math.isnan(holder.first) else holder.first
    holder.peak_time[side] = time if level >= holder.peak[side] else holder.peak_time[side]
    holder.peak[side] = max(level, holder.peak[side])


@formula
def _next(slot: int) -> int:
    return slot + 1 if slot < BUCKETS else 0


@formula
def clear(window: Record) -> None:
    _empty(window)
    for slot in range(_SLOTS):
        _empty(window.buckets[slot])


@formula
def advance(window: Record, time: int, span: int, interval: int) -> None:
    """Drop the closes that are too old for a bar that starts at `time`."""
    if time < window.ends:
        return
    width = span // BUCKETS
    start = window.ends if time - window.ends < width else time - time % width
    latest, slot = window.slot, _next(window.slot)
    window.ends, window.slot = start + width, slot
    _empty(window)
    # A window of one bar holds only the latest bucket, and saves the search at every bar.
    older = latest if span <= interval else _next(slot)
    while older != slot:
        bucket = window.buckets[older]
        if bucket.start >= start - span:
            _hold(window, bucket.first, FALL, bucket.peak[FALL], bucket.peak_time[FALL])
            _hold(window, bucket.first, RISE, bucket.peak[RISE], bucket.peak_time[RISE])
        older = _next(older)
    _empty(window.buckets[slot])
    window.buckets[slot].start = start


@formula
def add(window: Record, level: float, time: int) -> None:
    """Take in the log of a price, and the time at which it stood."""
    for side in range(2):
        signed = level if side == FALL else -level
        _hold(window, level, side, signed, time)
        _hold(window.buckets[window.slot], level, side, signed, time)
