"""Walk-forward quality of forecasters, through the service's own engine."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from tickwatch.detectors._kernel import Floats, Ints, Records
from tickwatch.detectors.drift import DriftModel
from tickwatch.detectors.forecast import LEVELS
from tickwatch.detectors.lstm.quality import coverage, pinball, tail_error
from tickwatch.service.engine.engine import Engine
from tickwatch.service.engine.models import Model, Models
from tickwatch.service.engine.options import EngineOptions
from tickwatch.service.engine.stage import Setup
from tickwatch.service.engine.statistics import PROMISES, field_of
from tickwatch.service.evaluation.afca import RATE_LEVELS, first_judged
from tickwatch.service.schema.errors import InputError
from tickwatch.service.schema.series import ITSELF, PRICE, VOLUME, series_id, symbol_owner
from tickwatch.service.schema.ticks import CandleBatch, Candles, PointBatch

BASELINE = "baseline"
# Even levels: twice their mean pinball loss is the CRPS, and a value's place among them its PIT.
_GRID = (np.arange(100) + 0.5) / 100
_ASKED = np.concatenate([LEVELS, _GRID])


@dataclass(frozen=True, slots=True)
class HorizonQuality:
    """A price's losses are in log returns, and any other's in its own units."""

    horizon: int
    forecasts: int
    crps: float
    pinball: float
    pinball_vs_baseline: float
    coverage_90: float
    tail_error: float
    pits: Floats = field(repr=False)


@dataclass(frozen=True, slots=True)
class Quality:
    """`alert_rates` are achieved over promised, for lookout: 1 is as promised."""

    series: str
    model: str
    horizons: list[HorizonQuality]
    alert_rates: dict[float, float]


@dataclass(frozen=True, slots=True)
class Subject:
    """One owner's ticks, and its ticks between two rows as a batch."""

    owner: str
    interval: int | None
    times: Ints
    values: Mapping[str, Floats]
    batch: Callable[[int, int, Model | None], CandleBatch | PointBatch]


def coin_subject(coin: Candles, basket: Sequence[Candles]) -> Subject:
    times = coin.rows["time"]

    def batch(start: int, end: int, model: Model | None) -> CandleBatch:
        names = [coin.symbol]
        if model and isinstance(model.network, DriftModel):
            names.append(str(model.network.card.settings["driver"]))
        span = [times[start - 1] if start else -(2**62), times[end - 1]]
        parts = [
            Candles(
                c.symbol, c.interval, c.rows[slice(*stamps[c.symbol].searchsorted(span, "right"))]
            )
            for c in basket
            if c.symbol in names
        ]
        return CandleBatch.of(parts, watermark=int(span[1]))

    stamps = {other.symbol: np.ascontiguousarray(other.rows["time"]) for other in basket}
    values = {PRICE: coin.rows["close"], VOLUME: coin.rows["volume"]}
    return Subject(
        symbol_owner(coin.symbol),
        coin.interval,
        times,
        {metric: column for metric, column in values.items() if np.isfinite(column).any()},
        batch,
    )


def table_subject(series: str, points: Records, timezone: str | None) -> Subject:
    def batch(start: int, end: int, model: Model | None) -> PointBatch:
        owners = np.zeros(end - start, np.int64)
        return PointBatch([series], owners, points[start:end], timezone=timezone)

    return Subject(series, None, points["time"], {ITSELF: points["value"]}, batch)


def evaluate(
    subject: Subject,
    models: Sequence[Model],
    horizons: Sequence[int],
    *,
    origins: int,
    start: int | None = None,
    advance: Callable[[float], object] = lambda share: None,
) -> Iterator[Quality]:
    """The baseline and each model that fits, on the same forecasts, spread evenly from `start`."""
    times, longest = subject.times, max(horizons)
    first = first_judged(len(times)) if start is None else int(times.searchsorted(start))
    if (last := len(times) - longest - 1) < first:
        raise InputError(f"{subject.owner} is too short to judge {longest} steps ahead")
    # At random, since an even stride could always meet the same hour of the day.
    rows = np.random.default_rng(0).permutation(np.arange(first, last + 1))[:origins]
    rows.sort()
    entrants = [None, *(m for m in models if m.forecasts(subject.owner, subject.interval))]
    walks = [
        _walk(
            subject, model, rows, np.array(horizons), lambda: advance(1 / len(rows) / len(entrants))
        )
        for model in entrants
    ]
    for metric in subject.values:
        for model, (quantiles, rates) in zip(entrants, walks, strict=True):
            if not np.isnan(quantiles[metric]).all():
                both = quantiles[metric], walks[0][0][metric]
                scores = _scores(subject, metric, rows, horizons, *both)
                name = model.name if model else BASELINE
                yield Quality(series_id(subject.owner, metric), name, list(scores), rates[metric])


def _walk(
    subject: Subject, model: Model | None, rows: Ints, horizons: Ints, step: Callable[[], object]
) -> tuple[dict[str, Floats], dict[str, dict[float, float]]]:
    """By metric: quantiles as (origin, horizon, level), NaN where none was made; and rates."""
    options = EngineOptions(forecaster="lstm" if model else "baseline")
    engine = Engine(Setup(options, Models([model] if model else []), subject.interval))
    owner = subject.owner

    def tally(metric: str) -> Any:
        return engine.summaries([owner])[field_of(metric)]["tallies"]["lookout"][0]

    reach = horizons[horizons <= getattr(model and model.network, "max_horizon", horizons.max())]
    made = {m: np.full((len(rows), len(horizons), len(_ASKED)), np.nan) for m in subject.values}
    done, before = 0, dict[str, np.void]()
    for number, row in enumerate(rows.tolist()):
        engine.process(subject.batch(done, done := row + 1, model))
        before = before or {m: tally(m) for m in made}
        step()
        if not len(reach) or engine.summaries([owner])["clock"]["progress"][0] < 1:
            continue
        for metric, quantiles in made.items():
            if engine.serving(owner, metric) is model:
                forecast = engine.predict(owner, metric, int(reach[-1]))[1]
                quantiles[number, : len(reach)] = forecast.quantiles(_ASKED)[reach - 1]
    return made, {m: _rates(before[m], tally(m)) for m in made}


def _rates(before: np.void, after: np.void) -> dict[float, float]:
    scored = int(after["scored"] - before["scored"])
    counts = dict(zip(PROMISES.tolist(), (after["below"] - before["below"]).tolist(), strict=True))
    return {level: counts[level] / scored / level for level in RATE_LEVELS if scored * level >= 5}


def _scores(
    subject: Subject,
    metric: str,
    rows: Ints,
    horizons: Sequence[int],
    quantiles: Floats,
    baseline: Floats,
) -> Iterator[HorizonQuality]:
    times, values = subject.times, subject.values[metric]
    spacing = subject.interval or np.median(np.diff(times))
    for k, horizon in enumerate(horizons):
        arrays = [values[rows + horizon], quantiles[:, k], baseline[:, k]]
        # Across a gap, the row that many on is not the step that was forecast.
        kept = (
            np.abs((times[rows + horizon] - times[rows]) / spacing - horizon) < 0.5 + horizon / 20
        )
        kept &= np.isfinite(arrays[0] + arrays[1][:, 0] + arrays[2][:, 0])
        if not kept.any():
            continue
        actual, ours, theirs = (np.log(a[kept]) if metric == PRICE else a[kept] for a in arrays)
        loss, peer = (pinball(actual, q[:, : len(LEVELS)], LEVELS).mean() for q in (ours, theirs))
        grid = ours[:, len(LEVELS) :]
        pits = _pits(actual, grid)
        yield HorizonQuality(
            horizon=horizon,
            forecasts=len(actual),
            crps=2 * float(pinball(actual, grid, _GRID).mean()),
            pinball=float(loss),
            pinball_vs_baseline=float(loss / peer) if peer else 1.0,
            coverage_90=coverage(pits),
            tail_error=tail_error(pits),
            pits=pits,
        )


def _pits(actual: Floats, grid: Floats) -> Floats:
    """Spread over the levels that a value ties with, or lies between."""
    below, through = (
        (test(grid, actual[:, None])).sum(axis=1) for test in (np.less, np.less_equal)
    )
    edges = np.concatenate([[0], _GRID, [1]])
    return np.asarray(np.random.default_rng(0).uniform(edges[below], edges[through + 1]))
