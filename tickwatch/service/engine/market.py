"""The engine for candles: each symbol's price and volume, then the basket as a whole."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from concurrent.futures import Executor
from functools import partial
from typing import Self

import numpy as np

from tickwatch.detectors._kernel import Floats, Ints, Records
from tickwatch.detectors.afca import MIN_COINS
from tickwatch.detectors.baseline.forecasters import BaselineForecast
from tickwatch.detectors.baseline.settings import price_settings, volume_settings
from tickwatch.detectors.baseline.state import BASELINE
from tickwatch.detectors.baseline.step import run_baseline
from tickwatch.detectors.drift import DriftModel
from tickwatch.detectors.forecast import Forecast
from tickwatch.detectors.lookout import LOOKOUT, run_lookout
from tickwatch.detectors.lstm import CandleLstm
from tickwatch.detectors.scusum import run_scusum, scusum_type
from tickwatch.service.engine.base import BASKET_PART, CLOCKS, SHARED_PART, Engine, Outcome, Parts
from tickwatch.service.engine.basket import Basket, WaitingRoom
from tickwatch.service.engine.challengers import NETWORK, Group
from tickwatch.service.engine.findings import Finding, find, find_own_moves
from tickwatch.service.engine.models import Model, Models
from tickwatch.service.engine.options import EngineOptions
from tickwatch.service.engine.scores import Scores, join
from tickwatch.service.engine.table import Table
from tickwatch.service.engine.timeline import follow_market
from tickwatch.service.engine.watch import judge, judge_residuals
from tickwatch.service.schema.series import PRICE, VOLUME, symbol_owner
from tickwatch.service.schema.ticks import CandleBatch, Candles

_FIELDS = {PRICE: "close", VOLUME: "volume"}
_WAITING = "waiting"


class MarketEngine(Engine[CandleBatch]):
    metrics = (PRICE, VOLUME)

    def __init__(
        self,
        options: EngineOptions,
        models: Models,
        interval: int,
        executor: Executor | None = None,
    ) -> None:
        self.interval = interval
        self._baselines = {PRICE: price_settings(interval), VOLUME: volume_settings(interval)}
        kinds = {"baseline": BASELINE, "lookout": LOOKOUT, "scusum": scusum_type(options.scusum)}
        columns = {f"{m} {name}": kind for m in self.metrics for name, kind in kinds.items()}
        settings = (*self._baselines.values(), options.lookout, options.scusum)
        core = Table(columns, *map(tuple, settings))
        super().__init__(options, models, core, interval, executor)
        self._waiting = WaitingRoom()
        self._basket: Basket | None = None
        self.offer(models)

    def process(self, batch: CandleBatch) -> Outcome:
        owners = [symbol_owner(symbol) for symbol in batch.symbols]
        owners, index, candles, spans = self._admit(owners, batch.owners, batch.rows, "time")
        self._core.rows(owners)
        # AF-CA needs only candles, so it runs beside the other models.
        bars = self._waiting.completed_by(
            Scores(owners, index, candles, {}), batch.complete_through
        )
        residuals, arrivals = self._score(owners, index, candles, spans, partial(self._fit, bars))
        findings = list(find(arrivals, self.clocks_of(arrivals.owners)))

        before = self._waiting.complete_through
        final = self._waiting.exchange(arrivals, batch.complete_through)
        on_time = final.ticks["time"] > before
        if residuals is not None:
            findings += self._explain(final, on_time, residuals)
        complete = range(before + 1, self._waiting.complete_through + 1)
        follow_market(self._incidents, findings, final.where(on_time), complete, self.interval)
        return Outcome(final, *self.drain())

    def predict(self, owner: str, metric: str, horizon: int) -> tuple[Model | None, Forecast]:
        if serving := self._challengers.serving(owner, metric):
            model, state = serving
            network = model.network
            if isinstance(network, CandleLstm) and horizon <= network.max_horizon:
                return model, network.predict(state, metric, horizon)
            if isinstance(network, DriftModel) and horizon <= network.max_horizon:
                return model, network.predict(state, horizon)
        state = self._core.one(owner, f"{metric} baseline")
        return None, BaselineForecast(state, horizon, self._baselines[metric])

    def offer(self, models: Models) -> None:
        super().offer(models)
        model = models.afca(self.interval)
        if model is None:
            self._basket = None
        elif self._basket is None or self._basket.model.card.sha256 != model.card.sha256:
            self._basket = Basket(model, self.interval)
            self._basket.stale = set(self._core.owners)

    @property
    def basket_is_stale(self) -> bool:
        return self._basket is not None and bool(self._basket.stale)

    def warm_basket(self, history: Mapping[str, Records]) -> None:
        if self._basket:
            self._basket.warm_up(history)

    def forget(self, owner: str) -> None:
        super().forget(owner)
        if self._basket:
            self._basket.table.drop(owner)
            self._basket.stale.discard(owner)

    def restore(self, parts: Parts) -> None:
        super().restore(parts)
        self._waiting = WaitingRoom(parts.get(SHARED_PART, {}).get(_WAITING))
        if basket := self._basket:
            stored = parts.get(BASKET_PART, {})
            basket.stale = {o for o, saved in stored.items() if not basket.table.load(o, saved)}

    def changes(self) -> dict[str, dict[str, bytes]]:
        parts = super().changes()
        parts[SHARED_PART][_WAITING] = self._waiting.save()
        return parts | {BASKET_PART: self._basket.table.changes() if self._basket else {}}

    def _blank(self) -> Self:
        return type(self)(self.options, self.models, self.interval, self._executor)

    def _batch_of(self, history: Mapping[str, Records]) -> CandleBatch:
        return CandleBatch.of(
            [
                Candles(o.partition(":")[2], self.interval, join(past, self._waiting.candles_of(o)))
                for o, past in history.items()
            ]
        )

    def _score(
        self,
        owners: list[str],
        index: Ints,
        candles: Records,
        spans: Ints,
        fit_basket: Callable[[], Records | None],
    ) -> tuple[Records | None, Scores]:
        """The basket's residuals, and everything that needs no other symbol."""
        rows, watched = self._core.rows(owners)[index], self.watch.rows(owners)
        steps = candles["time"] // self.interval
        values = {m: np.ascontiguousarray(candles[field]) for m, field in _FIELDS.items()}
        groups = list(self._challengers.groups(owners, index))
        residuals, *neural, price, volume = self._together(
            fit_basket,
            *(partial(self._step_network, group, owners, index, candles) for group in groups),
            *(partial(self._step_core, m, rows, steps, values[m]) for m in self.metrics),
        )

        def read(metric: str, scored: Records, p_lookout: Floats, shifts: Records) -> Records:
            for group, results in zip(groups, neural, strict=True):
                if metric in results:
                    arrays = (values[metric], results[metric], scored, p_lookout)
                    self._challengers.compete(group, metric, *arrays)
            arrays_read = (spans, values[metric], scored, p_lookout, shifts)
            return judge(self.watch[metric], watched[index], *arrays_read, self.options.severities)

        readings = self._together(partial(read, PRICE, *price), partial(read, VOLUME, *volume))
        self._sum_up(owners)
        by_metric = dict(zip(self.metrics, readings, strict=True))
        return residuals, Scores(owners, index, candles, by_metric)

    def _sum_up(self, owners: Sequence[str]) -> None:
        super()._sum_up(owners)
        rows, clocks = self.watch.rows(owners), self.watch[CLOCKS]
        needed = self._baselines[PRICE].warm_up + self.options.lookout.warm_up
        seen = self._core.rows(owners)
        clocks["progress"][rows] = np.minimum(
            self._core["price baseline"]["seen"][seen] / needed, 1
        )
        clocks["interval"][rows] = self.interval

    def _step_core(
        self, metric: str, rows: Ints, steps: Ints, values: Floats
    ) -> tuple[Records, Floats, Records]:
        core, options = self._core, self.options
        scored = run_baseline(
            core[f"{metric} baseline"], rows, steps, values, self._baselines[metric]
        )
        surprisals, errors = (np.ascontiguousarray(scored[n]) for n in ("surprisal", "error"))
        return (
            scored,
            run_lookout(core[f"{metric} lookout"], rows, surprisals, options.lookout),
            run_scusum(core[f"{metric} scusum"], rows, errors, options.scusum),
        )

    def _step_network(
        self, group: Group, owners: list[str], index: Ints, candles: Records
    ) -> dict[str, Records]:
        network, states, own = group.model.network, group.table[NETWORK], group.pick(candles)
        if isinstance(network, CandleLstm):
            scored = network.step(states, group.rows, own, self.interval)
            return dict(zip(self.metrics, scored, strict=True))
        assert isinstance(network, DriftModel)
        driver = symbol_owner(str(network.card.settings["driver"]))
        times, closes = (np.ascontiguousarray(own[name]) for name in ("time", "close"))
        lead = candles[index == (owners.index(driver) if driver in owners else -1)]
        known = join(self._waiting.candles_of(driver), lead)
        return {PRICE: network.step(states, group.rows, times, closes, _closes_at(times, known))}

    def _fit(self, bars: Scores) -> Records | None:
        if self._basket is None or len(self._core) < MIN_COINS or not len(bars):
            return None
        return self._basket.step(list(bars.owners), bars.index, bars.ticks)

    def _explain(self, final: Scores, on_time: np.ndarray, residuals: Records) -> Iterable[Finding]:
        """Add AF-CA's results to the bars that have just become complete."""
        bars = final.where(on_time)
        owners = list(bars.owners)
        rows, readings = self.watch.rows(owners)[bars.index], bars.readings[PRICE]
        ranks = judge_residuals(
            self.watch[PRICE], rows, readings, residuals, self.options.severities
        )
        self.watch.touch(owners)
        if bars is not final:
            final.readings[PRICE][on_time] = readings
        attendance = self._waiting.take_attendance(bars.ticks["time"])
        return find_own_moves(bars, residuals, ranks, self.clocks_of(owners), attendance)


def _closes_at(times: Ints, candles: Records) -> Floats:
    closes = np.full(len(times), np.nan)
    _, ours, theirs = np.intersect1d(times, candles["time"], return_indices=True)
    closes[ours] = candles["close"][theirs]
    return closes
