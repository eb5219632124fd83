"""The users' rules on one engine's series, and their alerts, which join no incident."""

import heapq
import math
from collections import defaultdict
from collections.abc import Callable, Iterable
from dataclasses import dataclass

import msgspec
import numpy as np

from tickwatch.detectors._kernel import Records
from tickwatch.service.engine import wording
from tickwatch.service.engine.findings import Observation, short_id
from tickwatch.service.engine.scores import Scores
from tickwatch.service.engine.state import Saved, convert
from tickwatch.service.engine.triggers import Breach, Trigger
from tickwatch.service.schema.conditions import figure, label
from tickwatch.service.schema.control import Backtest, Rule
from tickwatch.service.schema.events import Alert, Event, Move
from tickwatch.service.schema.times import iso, parse_time

RULES, RULE_WINDOWS = "rules", "rule-windows"
_STATE = np.dtype([("armed", "?"), ("calm", "<i8"), ("unsent", "?")])
_WINDOW = np.dtype([("time", "<i8"), ("value", "<f8")])
_LARGEST_CHANGE = 1e100


@dataclass(slots=True)
class _Entry:
    """`unsent` says that the rule last fired during a catch-up, which no target hears of."""

    trigger: Trigger
    unsent: bool = False


class Rules:
    """No rule fires on a tick before `start`, if that is set."""

    def __init__(self, interval: int | None) -> None:
        self._interval = interval
        self.start: int | None = None
        self._entries: dict[str, _Entry] = {}

    def add(self, rule: Rule, window: Iterable[tuple[int, float]] = ()) -> None:
        """Add a rule unless it is there. `window` is the recent past, as `backtest` gives it."""
        if rule.id not in self._entries:
            trigger = Trigger(msgspec.structs.replace(rule), self._interval)
            trigger.window.extend(window)
            self._entries[rule.id] = _Entry(trigger)

    def remove(self, name: str) -> None:
        self._entries.pop(name, None)

    def current(self) -> dict[str, Rule]:
        """The rules by id, with `armed` and `last_fired` as they now are."""
        return {
            name: msgspec.structs.replace(entry.trigger.rule, armed=entry.trigger.armed)
            for name, entry in self._entries.items()
        }

    def starts(self, name: str, now: int) -> list[tuple[int, float]]:
        """The age and the value of each tick that a rule's change can count from."""
        if name not in self._entries:
            return []
        trigger = self._entries[name].trigger
        return [(now - time, trigger.sign * value) for time, value in trigger.window]

    def forget(self, owner: str) -> None:
        """Start an owner's rules afresh."""
        for entry in self._entries.values():
            if entry.trigger.owner == owner:
                entry.trigger, entry.unsent = Trigger(entry.trigger.rule, self._interval), False

    def judge(self, scores: Scores, live_from: Callable[[str], int], *, emit: bool) -> list[Alert]:
        """Advance the rules by new ticks. Nothing fires on a warm-up, which ends at `live_from`."""
        by_owner = defaultdict(list)
        for entry in self._entries.values():
            by_owner[entry.trigger.owner].append(entry)
        alerts = []
        for number, owner in enumerate(scores.owners if by_owner else ()):
            if owner not in by_owner:
                continue
            places = np.flatnonzero(scores.index == number)
            ticks, warm_up_end = scores.ticks.take(places), live_from(owner)
            for entry in by_owner[owner]:
                trigger = entry.trigger
                backfilled = scores.readings[trigger.metric]["backfilled"][places].tolist()
                for reading in trigger.readings(ticks):
                    is_old = backfilled[reading.at]
                    if entry.unsent and not is_old:
                        trigger.armed, entry.unsent = True, False
                    is_live = not is_old or reading.time + (self._interval or 0) > warm_up_end
                    has_begun = self.start is None or reading.time >= self.start
                    if breach := trigger.step(reading, may_fire=is_live and has_begun):
                        trigger.rule.last_fired, entry.unsent = iso(reading.time), is_old
                        if emit:
                            seen = Observation(scores, trigger.metric, int(places[reading.at]))
                            alerts.append(_alert(trigger, breach, seen))
        return sorted(alerts, key=lambda alert: (parse_time(alert.time), alert.series, alert.id))

    def save(self) -> list[Saved]:
        entries = self._entries
        if not entries:
            return []
        states = [(e.trigger.armed, e.trigger.calm, e.unsent) for e in entries.values()]
        rules = {name: msgspec.to_builtins(e.trigger.rule) for name, e in entries.items()}
        names = [name for name, entry in entries.items() for _ in entry.trigger.window]
        windows = [past for entry in entries.values() for past in entry.trigger.window]
        return [
            Saved(RULES, list(entries), np.array(states, _STATE), settings=rules),
            Saved(RULE_WINDOWS, names, np.array(windows, _WINDOW)),
        ]

    def restore(self, saved: Saved) -> None:
        """Take a part of what `save` gave, in its order."""
        rows = convert(saved.rows, _STATE if saved.key == RULES else _WINDOW).tolist()
        for name, row in zip(saved.owners, rows, strict=True):
            if saved.key == RULES:
                self.add(msgspec.convert(saved.settings[name], Rule))
                entry = self._entries[name]
                entry.trigger.armed, entry.trigger.calm, entry.unsent = row
            elif name in self._entries:
                self._entries[name].trigger.window.append(row)


def backtest(
    rule: Rule, interval: int | None, ticks: Records
) -> tuple[Backtest, list[tuple[int, float]]]:
    """What a rule would have done on these ticks, and its window after them."""
    trigger = Trigger(rule, interval)
    readings = list(trigger.readings(ticks))
    fired = [reading.time for reading in readings if trigger.step(reading)]
    record = Backtest(
        fired=len(fired),
        last_fired=iso(fired[-1]) if fired else None,
        since=iso(readings[0].time) if readings else None,
        observations=len(readings),
    )
    return record, list(trigger.window)


def merged(alerts: list[Alert], events: list[Event]) -> list[Event]:
    """The rules' alerts among the other events, each at the start of its tick."""

    def time_of(event: Event) -> int:
        return parse_time(
            event.time if isinstance(event, Alert) else event.resolved or event.updated
        )

    return list(heapq.merge(alerts, events, key=time_of))


def _alert(trigger: Trigger, breach: Breach, seen: Observation) -> Alert:
    rule, (since, origin, value) = trigger.rule, breach
    change = (value - origin) / abs(origin) if origin else 0.0
    change = math.copysign(min(abs(change), _LARGEST_CHANGE), change)
    if rule.change is None:
        text = f"{label(rule.series)} {'reached' if seen.is_price else 'was'} {figure(value)}."
    else:
        way = f"from {figure(origin)} to {figure(value)}"
        text = f"{wording.moved(label(rule.series), change)}, {way}."
    return Alert(
        id=short_id(8, rule.id, seen.time, value),
        time=iso(seen.time),
        series=rule.series,
        detector="lookout",  # The first release's client accepts no new name.
        severity=rule.severity,
        direction="up" if trigger.sign > 0 else "down",
        value=value,
        expected=seen.band,
        probability=1.0,
        return_period_s=0,
        backfilled=seen["backfilled"],
        message=f"{text} Your rule: {rule.description}. {rule.note}".rstrip(),
        title=rule.description,
        kind="rule",
        move=Move(iso(since), origin, value, change) if seen.is_price else None,
        rule=rule.id,
    )
