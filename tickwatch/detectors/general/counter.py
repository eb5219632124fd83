"""Counters: series that only rise, but for a rare reset.

A reset or a jump moves a counter for good, and says nothing about its rate or its seasons. So the
centre learns an unbroken counter, and the breaks add up in an offset.
"""

import math

from tickwatch.detectors._kernel import Record, formula, record
from tickwatch.detectors.general.season import LONG, SHORT

_RISES_FOR_FLOOR, _RISES_FOR_BREAKS = 3, 10
# With more resets than one in this many rises, a series has no floor, and then is no counter.
_FLOOR_RISES_PER_RESET, _RISES_PER_RESET = 1000, 200
# After an ordinary fall, a series must outdo the climb before it this many times.
_LONGER_CLIMB, _SHORTEST_CLIMB = 4, 100
_LEAST_BREAK, _RARE = 10.0, 1e-4  # In scales, and as a probability.
_LARGEST_BREAK = 1e6  # In the counter's own size. A larger offset would round its steps away.
_GLITCH_STEPS, _LONGEST_BREAK = 5, 2
_FORGETTING, _GROWTH = 1 - 1 / 5000, 4.0

COUNTER = record(
    last="f8",  # In the series' own units, so that no rounding puts the floor below it.
    rises="i8",  # Since the last ordinary fall.
    needed="i8",  # Rises, before it counts as a counter again.
    resets="i8",
    steepest="f8",  # Of the recent rises.
    offset="f8",
    # Of the last break: the offset before it, its step and its local time.
    former_offset="f8",
    step="i8",
    time="f8",
    run="i8",  # Breaks in a row.
)


@formula
def counter_floor(counter: Record) -> float:
    """The last value, if the series is not expected to fall below it, or else minus infinity."""
    needed = max(counter.needed, _RISES_FOR_FLOOR, _FLOOR_RISES_PER_RESET * counter.resets)
    return float(counter.last) if counter.rises >= needed else -math.inf


@formula
def end_glitch(counter: Record, value: float, centre: float, step: int) -> bool:
    """Take back a recent break, if the value is nearer to where the counter would be without it."""
    size = counter.offset - counter.former_offset
    if step - counter.step > _GLITCH_STEPS or abs(value - centre + size) >= abs(value - centre):
        return False
    counter.offset = counter.former_offset
    counter.resets = max(counter.resets - (size < 0), 0)
    return True


@formula
def _is_habit(counter: Record, calendar: Record, local: float) -> bool:
    """Whether the last break was a whole number of short cycles ago, and within a long one."""
    period, gap = calendar.seasons[SHORT].period, local - counter.time
    if counter.step == 0 or not 0 < period / 2 < gap < 1.1 * calendar.seasons[LONG].period:
        return False
    return bool(abs((gap + period / 2) % period - period / 2) < 0.6 * calendar.cadence)


@formula
def is_break(
    counter: Record, last: float, value: float, error: float, scale: float, probability: float
) -> bool:
    """Whether a counter's value is a reset or a jump. A rise that it has shown before is not."""
    large = _LEAST_BREAK * scale < abs(error) < _LARGEST_BREAK * (abs(last) + scale)
    beyond = value < last or value - last > counter.steepest + _LEAST_BREAK / 2 * scale
    return large and beyond and (probability < _RARE or value < last / 2 <= last)


@formula
def take_break(counter: Record, calendar: Record, clock: Record, error: float, fell: bool) -> bool:
    """Move a break into the offset, unless it is for the smoothers or the seasons to learn."""
    if counter.rises < max(counter.needed, _RISES_FOR_BREAKS, _RISES_PER_RESET * counter.resets):
        return False
    local, short = float(clock.time + clock.offset), calendar.seasons[SHORT]
    counter.run = counter.run + 1 if counter.step == clock.step - 1 else 1
    if counter.run > _LONGEST_BREAK and not fell:
        return False  # That is a new rate.
    habit = _is_habit(counter, calendar, local)
    counter.former_offset, counter.step, counter.time = counter.offset, clock.step, local
    # In the first lap, nothing can say yet that it is no habit.
    if habit or (short.period > 0 and not short.ready):
        return False
    counter.offset += error
    counter.resets += fell
    return True


@formula
def follow_counter(counter: Record, last: float, value: float, excused: bool) -> None:
    """Count a move. A break, or the end of a glitch, is `excused`."""
    move = value - last
    if counter.last == 0 != last:  # A state from before falls were noted may have had some.
        counter.needed = _SHORTEST_CLIMB
    if move > 0 and not excused:
        rise = min(move, _GROWTH * counter.steepest) if counter.steepest else move
        counter.steepest = max(_FORGETTING * counter.steepest, rise)
    if move > 0:
        counter.rises += 1
    elif move < 0 and not excused:
        counter.needed = max(counter.needed, _LONGER_CLIMB * counter.rises, _SHORTEST_CLIMB)
        counter.rises = counter.resets = 0
