"""Fill the kernel cache by using every model once. The Docker build runs this module."""

import numpy as np

from tickwatch.detectors.afca import MIN_COINS
from tickwatch.service.engine.market import MarketEngine
from tickwatch.service.engine.options import EngineOptions
from tickwatch.service.engine.points import PointEngine
from tickwatch.service.model_folder import ModelFolder
from tickwatch.service.schema.ticks import DAY, HOUR, MINUTE, POINT, CandleBatch, PointBatch
from tickwatch.service.simulator import made_up_market

_END = 20_000 * DAY
_HOURS = 500


def precompile() -> None:
    models = ModelFolder(None).models
    counts = np.random.default_rng(0).poisson(10_000, _HOURS)
    hours = np.array([(k * HOUR, k * HOUR, count, 6) for k, count in enumerate(counts)], POINT)
    for options in (EngineOptions(forecaster="baseline"), EngineOptions(forecaster="lstm")):
        # The state of a lone series has another memory layout, and so kernels of its own.
        for size in (1, MIN_COINS):
            market, points = MarketEngine(options, models, MINUTE), PointEngine(options, models)
            coins = made_up_market(seed=0, end=_END, days=2, symbols=size)
            market.process(CandleBatch.of(coins, complete_through=_END))
            for k in range(size):
                points.process(PointBatch([f"{k}:hourly:tx_count"], np.zeros(_HOURS, int), hours))
            _forecast(market)
            _forecast(points)


def _forecast(engine: MarketEngine | PointEngine) -> None:
    for metric in engine.metrics:
        _, forecast = engine.predict(engine.watch.owners[0], metric, 24)
        forecast.quantiles((0.05, 0.5, 0.95))
        forecast.cdf(1.0)


if __name__ == "__main__":
    precompile()
