"""What a replay found, in a few lines."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from tickwatch.detectors.afca import MIN_COINS
from tickwatch.service.engine.base import Outcome
from tickwatch.service.engine.market import MarketEngine
from tickwatch.service.engine.watch import BANDS, FORECASTERS, PROMISES
from tickwatch.service.replay.player import AnyEngine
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

    def overview(self, engines: Sequence[AnyEngine], skipped: Mapping[str, int]) -> Iterator[str]:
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

    def lines(self, engines: Sequence[AnyEngine], skipped: Mapping[str, int]) -> Iterator[str]:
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


def watches_of(engines: Sequence[AnyEngine]) -> np.ndarray:
    every = np.concatenate([engine.watch[m] for engine in engines for m in engine.metrics])
    return every[every["seen"] > 0]


def _forecasters(engines: Sequence[AnyEngine]) -> Counter[str]:
    return Counter(FORECASTERS[code] for code in sorted(watches_of(engines)["forecaster"].tolist()))


def _caveats(engines: Sequence[AnyEngine]) -> Iterator[str]:
    for engine in engines:
        clocks = engine.clocks_of(engine.watch.owners)
        if young := int((clocks["progress"] < 1).sum()):
            yield f"Too short to finish warming up: {young * len(engine.metrics):,} series."
        if not isinstance(engine, MarketEngine):
            continue
        bars = f"bars of {duration(engine.interval)}"
        if engine.options.forecaster == "lstm" and not engine.watch["price"]["forecaster"].any():
            yield f"No LSTM has served {bars}: it has no model for them, or too few of them."
        if 1 < len(clocks) < MIN_COINS:
            yield f"AF-CA is off: it needs {MIN_COINS} symbols, and has {len(clocks)}."
        elif len(clocks) >= MIN_COINS and engine.models.afca(engine.interval) is None:
            yield f"AF-CA is off: it has no model for {bars}."


def _calibration(engines: Sequence[AnyEngine]) -> Iterator[str]:
    watches = watches_of(engines)
    if forecasts := watches["forecasts"].sum():
        inside = watches["inside"][:, list(BANDS).index(_BAND)].sum() / forecasts
        yield f"The {_BAND:.0%} band held {inside:.1%} of the values."
    column = list(PROMISES).index(_PROMISE)
    rates = [
        f"{name} {watches[name]['below'][:, column].sum() / scored / _PROMISE:.2f}"
        for name in ("lookout", "scusum", "afca")
        if (scored := watches[name]["scored"].sum()) >= 10 / _PROMISE
    ]
    if rates:
        yield f"Where 1 in 1,000 was promised, per 1,000 there came: {', '.join(rates)}."
