"""What a replay found, in a few lines."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from tickwatch.detectors.afca import MIN_COINS
from tickwatch.service.engine.engine import Engine, Outcome
from tickwatch.service.engine.statistics import FORECASTERS, track_record
from tickwatch.service.schema.bodies import Promise
from tickwatch.service.schema.events import RANKS, SEVERITIES, Alert, Incident
from tickwatch.service.schema.ticks import DAY
from tickwatch.service.schema.times import duration, iso

_SHOWN_INCIDENTS = 10
_PROMISE = 1e-3
_BAND = 0.9


class Summary:
    def __init__(self) -> None:
        self.observations = 0
        self.first: int | None = None
        self.last: int | None = None
        self.alerts: Counter[str] = Counter()
        self._incidents: dict[str, Incident] = {}

    def observe(self, outcome: Outcome) -> None:
        scores = outcome.scores
        if len(scores):
            first, last = int(scores.ticks["time"].min()), int(scores.ticks["time"].max())
            self.first = first if self.first is None else min(self.first, first)
            self.last = last if self.last is None else max(self.last, last)
        for readings in scores.readings.values():
            self.observations += int(np.count_nonzero(~np.isnan(readings["value"])))
        self.alerts.update(e.severity for e in outcome.events if isinstance(e, Alert))
        self._incidents |= {incident.id: incident for incident in outcome.incidents}

    @property
    def incidents(self) -> list[Incident]:
        """Those that stand by themselves, as they ended, oldest first."""
        kept = (incident for incident in self._incidents.values() if not incident.merged_into)
        return sorted(kept, key=lambda incident: (incident.opened, incident.id))

    @property
    def days(self) -> float:
        return 0.0 if self.first is None or self.last is None else (self.last - self.first) / DAY

    def overview(self, engines: Sequence[Engine], skipped: Mapping[str, int]) -> Iterator[str]:
        if self.first is None or self.last is None:
            yield "No observation lies in that span."
            return
        serving = _forecasters(engines)
        yield (
            f"Scored {self.observations:,} observations of {serving.total():,} series, "
            f"from {iso(self.first)} to {iso(self.last)}."
        )
        forecasters = ", ".join(f"{count:,} {name}" for name, count in serving.items())
        yield f"Forecasters at the end: {forecasters}."
        for reason, count in skipped.items():
            yield f"Skipped {count:,} {'row' if count == 1 else 'rows'}: {reason}."
        yield from _caveats(engines)
        yield from _calibration(engines)

    def lines(self, engines: Sequence[Engine], skipped: Mapping[str, int]) -> Iterator[str]:
        yield from self.overview(engines, skipped)
        if self.first is None:
            return
        yield ""
        yield self._counts("Alerts", self.alerts)
        incidents = self.incidents
        yield self._counts("Incidents", Counter(incident.severity for incident in incidents))
        if market := sum(incident.scope == "market" for incident in incidents):
            yield f"Market-wide incidents: {market:,}."
        worst = sorted(incidents, key=gravity, reverse=True)[:_SHOWN_INCIDENTS]
        if worst:
            yield "\nThe worst incidents:"
        for incident in sorted(worst, key=lambda incident: incident.opened):
            yield f"  {incident.opened}  {incident.severity:8}  {incident.message}"

    def _counts(self, title: str, counts: Mapping[str, int]) -> str:
        total = sum(counts.values())
        parts = ", ".join(f"{counts.get(severity, 0):,} {severity}" for severity in SEVERITIES)
        daily = f", {total / self.days:.3g} a day" if self.days >= 1 and total else ""
        return f"{title}: {total:,}{daily} ({parts})."


def gravity(incident: Incident) -> tuple[int, int, float]:
    return RANKS[incident.severity], incident.alert_count, -incident.probability


def series_of(engines: Sequence[Engine]) -> np.ndarray:
    """The statistics of each series that has had a value."""
    every = np.concatenate([engine.series() for engine in engines])
    return every[every["latest"]["seen"] > 0]


def _forecasters(engines: Sequence[Engine]) -> Counter[str]:
    codes = series_of(engines)["latest"]["forecaster"].tolist()
    return Counter(FORECASTERS[code] for code in sorted(codes))


def _caveats(engines: Sequence[Engine]) -> Iterator[str]:
    for engine in engines:
        setup, clocks = engine.setup, engine.summaries(engine.owners)["clock"]
        if young := int((clocks["progress"] < 1).sum()):
            yield f"Too short to finish warming up: {young * len(setup.metrics):,} series."
        if setup.interval is None:
            continue
        bars = f"bars of {duration(setup.interval)}"
        if setup.options.forecaster == "lstm" and not engine.series()["latest"]["forecaster"].any():
            yield f"No LSTM has served {bars}: it has no model for them, or too few of them."
        if 1 < len(clocks) < MIN_COINS:
            yield f"AF-CA is off: it needs {MIN_COINS} symbols, and has {len(clocks)}."
        elif len(clocks) >= MIN_COINS and setup.models.afca(setup.interval) is None:
            yield f"AF-CA is off: it has no model for {bars}."


def _calibration(engines: Sequence[Engine]) -> Iterator[str]:
    record = track_record("*", series_of(engines))
    if (band := _at(record.coverage, _BAND)).observations:
        yield f"The {_BAND:.0%} band held {band.achieved:.1%} of the values."
    rates = [
        f"{name} {rate.count / rate.observations / _PROMISE:.2f}"
        for name, promises in record.alert_rates.items()
        if (rate := _at(promises, _PROMISE)).observations >= 10 / _PROMISE
    ]
    if rates:
        yield f"Where 1 in 1,000 was promised, per 1,000 there came: {', '.join(rates)}."


def _at(promises: list[Promise], level: float) -> Promise:
    return next(promise for promise in promises if promise.promised == level)
