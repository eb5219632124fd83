"""A series' seasonal profile over the hour, the day or the week: the network's `hints`.

A slot changes only once it is over. So the hint for a step is already known a horizon earlier,
and training can read it from that step's row.
"""

from typing import NamedTuple

from tickwatch.detectors._kernel import Record, formula, record

_SLOTS = 60
_HOUR = 3_600_000
_SPANS = (_HOUR, 24 * _HOUR, 168 * _HOUR)

PROFILE = record(slots=("f4", _SLOTS), total="f4", count="i2", open_slot="i2")


class Cycle(NamedTuple):
    steps: int  # 0 for no cycle.
    width: int  # Steps to a slot.
    memory: int  # In cycles.


class Clock(NamedTuple):
    interval: int
    short: Cycle
    long: Cycle


def clock_for(interval: int, horizon: int) -> Clock:
    """The two shortest cycles that a forecast of `horizon` steps does not wrap around."""
    cycles = []
    for span in _SPANS:
        steps = span // interval if span % interval == 0 else 0
        slots = steps if steps <= _SLOTS else max(n for n in range(1, 49) if steps % n == 0)
        width = steps // slots if slots else 1
        if steps > 1 and horizon <= steps - 2 * (width - 1):
            cycles.append(Cycle(steps, width, 60 if span == _HOUR else 12))
    short, long, *_ = *cycles, Cycle(0, 1, 1), Cycle(0, 1, 1)
    return Clock(interval, short, long)


@formula
def hint_at(profile: Record, cycle: Cycle, step: int) -> float:
    return float(profile.slots[step % cycle.steps // cycle.width]) if cycle.steps else 0.0


@formula
def _close_slot(profile: Record, cycle: Cycle, seen: int) -> None:
    rate = 1 / min(seen / cycle.steps + 3, cycle.memory)
    slot = profile.open_slot
    profile.slots[slot] += rate * (profile.total / profile.count - profile.slots[slot])
    profile.total, profile.count = 0.0, 0


@formula
def learn_profile(profile: Record, cycle: Cycle, step: int, value: float, seen: int) -> None:
    if not cycle.steps:
        return
    slot = step % cycle.steps // cycle.width
    if profile.count and slot != profile.open_slot:
        _close_slot(profile, cycle, seen)
    profile.open_slot = slot
    profile.total += min(max(value, -4.0), 4.0)
    profile.count += 1
    if profile.count >= min(cycle.width, 30_000):
        _close_slot(profile, cycle, seen)
