"""Fill the kernel cache by using every model once. The Docker build and `make test` run this."""

from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from multiprocessing import get_context

import numpy as np

from tickwatch.detectors.afca import MIN_COINS
from tickwatch.service.engine.engine import Engine
from tickwatch.service.engine.options import EngineOptions
from tickwatch.service.engine.prediction import predict
from tickwatch.service.engine.stage import Setup
from tickwatch.service.model_folder import ModelFolder
from tickwatch.service.schema.ticks import DAY, HOUR, MINUTE, POINT, Batch, CandleBatch, PointBatch
from tickwatch.service.simulator import made_up_market

_END = 20_000 * DAY
_DAYS, _HOURS = 2, 500


def precompile() -> None:
    """Candles and points have few kernels in common, so each gets a process."""
    with ProcessPoolExecutor(2, get_context("spawn")) as processes:
        list(processes.map(_use_models, (MINUTE, None)))


def _use_models(interval: int | None) -> None:
    models, batch = ModelFolder(None).models, _batch(interval)
    for options in (EngineOptions(forecaster="baseline"), EngineOptions(forecaster="lstm")):
        engine = Engine(Setup(options, models, interval))
        if isinstance(batch, CandleBatch):
            hours = batch.where(batch.rows["time"] % HOUR == 0)
            hours.rows["time"] -= _DAYS * DAY
            engine.prime(replace(hours, interval=HOUR))
        engine.process(batch)
        for metric in engine.setup.metrics:
            made = predict(engine, engine.owners[0], metric, np.arange(1, 25))
            made.forecast.quantiles((0.05, 0.5, 0.95))
            made.forecast.cdf(1.0)
            if made.fan:
                made.fan.touch(1.0)
                made.fan.risk(0.99, short=False)


def _batch(interval: int | None) -> Batch:
    if interval:
        coins = made_up_market(seed=0, end=_END, days=_DAYS, symbols=MIN_COINS)
        return CandleBatch.of(coins, watermark=_END)
    counts = np.random.default_rng(0).poisson(10_000, _HOURS)
    hours = np.array([(k * HOUR, k * HOUR, count, 6) for k, count in enumerate(counts)], POINT)
    return PointBatch(["bitcoin:hourly:tx_count"], np.zeros(_HOURS, np.int64), hours)


if __name__ == "__main__":
    precompile()
