"""Fill the kernel cache by using every model once. The Docker build runs this module."""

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
_HOURS = 500


def precompile() -> None:
    models = ModelFolder(None).models
    counts = np.random.default_rng(0).poisson(10_000, _HOURS)
    hours = np.array([(k * HOUR, k * HOUR, count, 6) for k, count in enumerate(counts)], POINT)
    coins = made_up_market(seed=0, end=_END, days=2, symbols=MIN_COINS)
    batches: dict[int | None, Batch] = {
        MINUTE: CandleBatch.of(coins, watermark=_END),
        None: PointBatch(["bitcoin:hourly:tx_count"], np.zeros(_HOURS, np.int64), hours),
    }
    for options in (EngineOptions(forecaster="baseline"), EngineOptions(forecaster="lstm")):
        for interval, batch in batches.items():
            engine = Engine(Setup(options, models, interval))
            engine.process(batch)
            for metric in engine.setup.metrics:
                forecast = predict(engine, engine.owners[0], metric, np.arange(1, 25)).forecast
                forecast.quantiles((0.05, 0.5, 0.95))
                forecast.cdf(1.0)


if __name__ == "__main__":
    precompile()
