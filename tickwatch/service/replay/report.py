"""What `--report` gathers. It keeps the worst of everything, so its size is bounded."""

import heapq
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

import msgspec
import numpy as np

from tickwatch.detectors.forecast import HIGH, LOW
from tickwatch.service.engine.engine import Engine, Outcome
from tickwatch.service.engine.prediction import predict
from tickwatch.service.engine.scores import Scores
from tickwatch.service.engine.statistics import track_record
from tickwatch.service.replay.envelope import Envelope
from tickwatch.service.replay.page import page_of
from tickwatch.service.replay.summary import Summary, gravity, series_of
from tickwatch.service.schema.events import SEVERITIES, Alert, Incident
from tickwatch.service.schema.series import series_id
from tickwatch.service.schema.times import iso, parse_time

_MOST_BYTES = 4_900_000
_MOST_ALERTS, _MOST_INCIDENTS, _MOST_CHARTS = 5000, 1500, 100
_STRETCHES_IN_ALL, _MOST_STRETCHES, _FEWEST_STRETCHES = 24_000, 10_000, 250
_FAN, _HORIZON = (0.05, 0.25, 0.5, 0.75, 0.95), 24
_ALERT_FIELDS = (
    *("id", "time", "series", "detector", "severity", "direction"),
    *("value", "probability", "incident", "message", "kind", "move"),
)


class Report:
    def __init__(self, summary: Summary) -> None:
        self._summary = summary
        self._envelopes: dict[str, Envelope] = defaultdict(Envelope)
        self._worst: list[Alert] = []
        self._alerts_by_series: Counter[str] = Counter()
        self._messages: Counter[str] = Counter()

    def observe(self, outcome: Outcome) -> None:
        alerts = [event for event in outcome.events if isinstance(event, Alert)]
        self._worst = heapq.nsmallest(_MOST_ALERTS, self._worst + alerts, lambda a: a.probability)
        self._alerts_by_series.update(alert.series for alert in alerts)
        self._messages.update(e.severity for e in outcome.events if isinstance(e, Incident))
        self._trace(outcome.scores)

    def html(self, engines: Sequence[Engine], skipped: Mapping[str, int]) -> bytes:
        share = 1.0
        while len(page := page_of(self._data(engines, skipped, share))) > _MOST_BYTES:
            share *= 0.75
        return page

    def _trace(self, scores: Scores) -> None:
        by_owner = np.argsort(scores.index, kind="stable")
        ends = np.cumsum(np.bincount(scores.index, minlength=len(scores.owners)))
        count = max(len(self._envelopes), len(scores.owners) * len(scores.readings), 1)
        most = min(max(_STRETCHES_IN_ALL // count, _FEWEST_STRETCHES), _MOST_STRETCHES)
        for owner, at in zip(scores.owners, np.split(by_owner, ends)[:-1], strict=True):
            for metric, readings in scores.readings.items():
                envelope, bands = self._envelopes[series_id(owner, metric)], readings["quantiles"]
                times, values = scores.ticks["time"][at], readings["value"][at]
                envelope.add(times, values, bands[at, LOW], bands[at, HIGH])
                envelope.thin(most)

    def _data(
        self, engines: Sequence[Engine], skipped: Mapping[str, int], share: float
    ) -> dict[str, Any]:
        summary, incidents = self._summary, self._summary.incidents
        alerts = sorted(self._worst[: int(share * _MOST_ALERTS)], key=lambda alert: alert.time)
        gravest = heapq.nlargest(int(share * _MOST_INCIDENTS), incidents, gravity)
        worst_first = dict.fromkeys([*(alert.series for alert in self._worst), *self._envelopes])
        charted = set(list(worst_first)[: int(share * _MOST_CHARTS)])
        lines = list(summary.overview(engines, skipped))
        for noun, shown, total in (
            ("alerts", len(alerts), summary.alerts.total()),
            ("incidents", len(gravest), len(incidents)),
            ("series", len(charted), len(worst_first)),
        ):
            if shown < total:
                lines.append(f"Of {total:,} {noun}, this page shows the worst {shown:,}.")
        return {
            "lines": lines,
            "days": summary.days,
            "volumes": list(self._volumes(incidents)),
            "calibration": track_record("*", series_of(engines)),
            "series": list(self._charts(engines, charted, alerts)),
            "alerts": [{name: getattr(alert, name) for name in _ALERT_FIELDS} for alert in alerts],
            "incidents": [
                msgspec.structs.replace(incident, series=incident.series[:1])
                for incident in sorted(gravest, key=lambda each: each.opened, reverse=True)
            ],
        }

    def _volumes(self, incidents: list[Incident]) -> Iterator[dict[str, object]]:
        tallies = {
            "alerts": self._summary.alerts,
            "incidents": Counter[str](incident.severity for incident in incidents),
            "messages": self._messages,
        }
        for k, least in enumerate(SEVERITIES):
            sums = {name: sum(tally[s] for s in SEVERITIES[k:]) for name, tally in tallies.items()}
            yield {"severity": least, **sums}

    def _charts(
        self, engines: Iterable[Engine], charted: set[str], alerts: list[Alert]
    ) -> Iterator[dict[str, object]]:
        for engine in engines:
            for owner, metric in ((o, m) for o in engine.owners for m in engine.setup.metrics):
                series = series_id(owner, metric)
                if series not in charted or not (rows := self._envelopes[series].rows()):
                    continue
                # A spike that alerted can be far from its stretch's extremes.
                for alert in alerts:
                    if alert.series == series:
                        row = alert.value, alert.expected.low, alert.expected.high
                        rows.setdefault(parse_time(alert.time), row)
                model = engine.serving(owner, metric)
                yield {
                    "id": series,
                    "alerts": self._alerts_by_series[series],
                    "forecaster": model.forecaster if model else "baseline",
                    "past": [(t / 1000, *map(_short, rows[t])) for t in sorted(rows)],
                    "steps": _forecast(engine, owner, metric),
                }


def _forecast(engine: Engine, owner: str, metric: str) -> list[dict[str, object]]:
    clock = engine.summaries([owner])["clock"][0]
    if clock["progress"] < 1:
        return []
    steps = np.arange(1, _HORIZON + 1)
    try:
        fan = predict(engine, owner, metric, steps).forecast.quantiles(_FAN)
    except ValueError:  # Such as a volume that has mostly been missing.
        return []
    return [
        {
            "time": iso(time),
            "quantiles": dict(zip(map(str, _FAN), map(_short, row), strict=True)),
        }
        for time, row in zip(engine.step_times(owner, metric, steps), fan.tolist(), strict=True)
    ]


def _short(value: float) -> float:
    return float(f"{value:.7g}")
