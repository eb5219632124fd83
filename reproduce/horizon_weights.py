"""Fit the horizon model's weights: python reproduce/horizon_weights.py DATA

docs/quality.md says what the data folder holds. It takes about a minute.
"""

import argparse
import json
from pathlib import Path

import numba
import numpy as np
import polars as pl
from scipy.ndimage import gaussian_filter1d, maximum_filter1d, minimum_filter1d

from tickwatch.detectors._kernel import Floats, Ints, Records, record
from tickwatch.detectors.horizon import model
from tickwatch.detectors.horizon.audit import LARGEST_ERROR
from tickwatch.detectors.horizon.profile import hour_of_week
from tickwatch.detectors.horizon.state import HORIZON, KNOTS, MAX_HORIZON
from tickwatch.detectors.horizon.step import learn_bars
from tickwatch.detectors.horizon.tails import t4_beyond
from tickwatch.detectors.horizon.weights import FILE, PRICE_INPUTS, VOLUME_INPUTS, WEIGHTS
from tickwatch.service.schema.ticks import MINUTE, blank_candles

# Nothing from 2024 or later, from basket-2023-04 or of SUI: those are for scoring.
LONG = ("klines/BTCUSDT-1m-202[123].parquet", "klines/ETHUSDT-1m-202[23].parquet")
SHORT = ("basket-2021-05/*.parquet", "alts-2021-04/*.parquet")
# Minutes between origins. The short files share six weeks, so they are sampled more thinly.
LONG_STRIDE, SHORT_STRIDE = 47, 191
# The chances at which each distance's curve is fitted.
CHANCES = np.array([0.5, 0.25, 0.1, 0.05, 0.02, 0.01])

EACH = len(KNOTS)
EXAMPLE = record(
    unit="f8",
    inputs=("f8", PRICE_INPUTS),
    calendar=("f8", EACH),
    scales=("f8", (EACH, 3)),
    volume_inputs=("f8", VOLUME_INPUTS),
    volume_base=("f8", EACH),
    scatter="f8",
    # What then happened.
    move=("f8", EACH),
    fall=("f8", EACH),
    rise=("f8", EACH),
    volume=("f8", EACH),
)


def read(files: list[Path]) -> Records:
    frame = pl.concat([pl.read_parquet(file) for file in files]).rename({"open_time": "time"})
    candles = blank_candles(len(frame))
    for name in ("time", "open", "high", "low", "close", "volume"):
        candles[name] = frame[name].to_numpy()
    return candles


@numba.njit
def describe(candles: Records, origins: Ints, weights: Records, out: Records) -> None:
    """Run the served kernel, and note its inputs and its scales at each origin."""
    states, rows, done = np.zeros(1, HORIZON), np.zeros(len(candles), np.int64), 0
    for i, origin in enumerate(origins):
        learn_bars(states, rows[done : origin + 1], candles[done : origin + 1], 1, weights)
        state, fitted, example, done = states[0], weights[0], out[i], origin + 1
        example.unit = model.price_inputs(state, example.inputs)
        level = model.volume_inputs(state, example.volume_inputs)
        example.scatter = state.minutes.scatter
        for k, horizon in enumerate(KNOTS):
            example.calendar[k] = model.calendar_ahead(state, fitted, horizon)
            example.scales[k] = model.price_scales(state, fitted, k)
            effect = model.volume_calendar(state, fitted, state.minutes.last + horizon)
            example.volume_base[k] = level + effect


def examples(candles: Records, stride: int, weights: Records) -> Records:
    origins = np.arange(60, len(candles) - MAX_HORIZON, stride)
    time, close = candles["time"], candles["close"]
    origins = origins[time[origins + MAX_HORIZON] - time[origins] == MAX_HORIZON * MINUTE]
    out = np.zeros(len(origins), EXAMPLE)
    describe(candles, origins, weights, out)
    for k, horizon in enumerate(KNOTS):
        middle = origins + 1 + horizon // 2
        low = minimum_filter1d(candles["low"], horizon)[middle]
        high = maximum_filter1d(candles["high"], horizon)[middle]
        out["move"][:, k] = np.sinh(np.log(close[origins + horizon] / close[origins]))
        out["fall"][:, k] = np.maximum(np.sinh(np.log(close[origins] / low)), 0)
        out["rise"][:, k] = np.maximum(np.sinh(np.log(high / close[origins])), 0)
        out["volume"][:, k] = candles["volume"][origins + horizon]
    return out


def fit_calendars(series: list[Records], weights: Records) -> None:
    """Mean log range and log volume by hour of the week, smoothed over about an hour."""
    frames = [pl.DataFrame({name: c[name] for name in c.dtype.names}) for c in series]
    minutes = pl.concat(f.with_columns(coin=k) for k, f in enumerate(frames)).with_columns(
        hour=pl.col("time") // (60 * MINUTE), minute=pl.col("time") // MINUTE % 60
    )
    hours = minutes.group_by("coin", "hour").agg(
        range=(pl.col("high").max() / pl.col("low").min()).log(), volume=pl.col("volume").mean()
    )
    hours = hours.filter(pl.col("range") > 0, pl.col("volume") > 0)
    slots = np.array([hour_of_week(hour) for hour in hours["hour"]])
    for name in ("range", "volume"):
        means = np.bincount(slots, hours[name].log().to_numpy()) / np.bincount(slots)
        weights[f"{name}_calendar"] = gaussian_filter1d(means - means.mean(), 0.7, mode="wrap")
    traded = minutes.filter(pl.col("volume") > 0).group_by("minute")
    means = traded.agg(pl.col("volume").log().mean()).sort("minute")["volume"].to_numpy()
    weights["volume_by_minute"] = means - means.mean()


def gamma_regression(inputs: Floats, target: Floats) -> Floats:
    """Weights for which exp(inputs @ weights) is the mean of the target, outliers clipped."""
    inverse = np.linalg.solve(inputs.T @ inputs + 10 * np.eye(inputs.shape[1]), inputs.T)
    fitted = inverse @ np.log(target + 0.1 * target.mean())
    for _ in range(12):
        fitted += inverse @ (np.minimum(target / np.exp(inputs @ fitted), LARGEST_ERROR) - 1)
    return fitted


def fit_scales(rows: Records, weights: Records) -> None:
    """The target mixes the close's move with the range, which is far less noisy."""
    inputs = rows["inputs"].copy()
    for k in range(EACH):
        inputs[:, -1] = rows["calendar"][:, k]
        move, reach = np.abs(rows["move"][:, k]), rows["fall"][:, k] + rows["rise"][:, k]
        weights["price"][0, k] = gamma_regression(inputs, (move + reach) / 3 / rows["unit"])
        scale = rows["unit"] * np.exp(inputs @ weights["price"][0, k])
        weights["usual"][0, k] = np.minimum([move, reach] / scale, LARGEST_ERROR).mean(axis=1)


def fit_curves(rows: Records, weights: Records) -> None:
    """Least squares on the logs of the distances' quantiles, in five classes of volatility."""
    log_t = np.log(t4_beyond(CHANCES))
    for k in range(EACH):
        scale, close, reach = rows["scales"][:, k].T
        weights["typical"][0, k] = typical = np.median(scale)
        calm = np.clip(np.log(typical / scale), -1, 1)
        move, fall, rise = (rows[name][:, k] for name in ("move", "fall", "rise"))
        terms, targets = [], []
        distances = np.abs(move) / close, fall / reach, rise / reach
        for curve, distance in zip(np.eye(3), distances, strict=True):
            for part in np.array_split(np.argsort(calm), 5):
                terms += [[*curve, *curve * x, calm[part].mean() * x] for x in log_t]
                targets += list(np.log(np.quantile(distance[part], 1 - CHANCES)))
        fitted = np.linalg.lstsq(terms, targets)[0]
        weights["factor"][0, k], weights["power"][0, k] = np.exp(fitted[:3]), fitted[3:6]
        weights["calm"][0, k] = fitted[6]


def fit_volumes(rows: Records, weights: Records) -> None:
    for k in range(EACH):
        traded = rows[["volume", "volume_base", "volume_inputs", "scatter"]][
            rows["volume"][:, k] > 0
        ]
        target = np.log(traded["volume"][:, k]) - traded["volume_base"][:, k]
        weights["volume"][0, k] = np.linalg.lstsq(traded["volume_inputs"], target)[0]
        errors = target - traded["volume_inputs"] @ weights["volume"][0, k]
        terms = np.column_stack([np.ones(len(errors)), traded["scatter"] ** 2])
        spread = np.maximum(np.linalg.lstsq(terms, errors**2)[0], 0.01)
        # Scaled so that the 90% band of a logistic holds 90%.
        edge = np.quantile(np.abs(errors) / np.sqrt(terms @ spread), 0.9)
        weights["volume_spread"][0, k] = spread * (edge / np.log(19)) ** 2


def fit(long: list[Records], short: list[Records]) -> Records:
    weights = np.zeros(1, WEIGHTS)
    weights["usual"] = weights["typical"] = 1
    # Each coin's first days are few, so the long series are also started afresh every month.
    fresh = [c[at : at + 3 * MAX_HORIZON] for c in long for at in range(0, len(c) - 9999, 44_444)]
    strided = [(c, LONG_STRIDE) for c in long] + [(c, SHORT_STRIDE) for c in short + fresh]

    def gather() -> Records:
        return np.concatenate([examples(candles, stride, weights) for candles, stride in strided])

    fit_calendars(long, weights)
    rows = gather()
    fit_scales(rows, weights)
    fit_volumes(rows, weights)
    # The curves are fitted to the scales as they are served, with each series' own correction.
    fit_curves(gather(), weights)
    return weights


def save(weights: Records, file: Path) -> None:
    fields = (f' "{n}": {json.dumps(weights[n][0].round(4).tolist())}' for n in WEIGHTS.names)
    file.write_text("{\n" + ",\n".join(fields) + "\n}\n")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("--out", type=Path, default=FILE)
    arguments = parser.parse_args()
    long = [read(sorted(arguments.data.glob(pattern))) for pattern in LONG]
    short = [read([file]) for pattern in SHORT for file in sorted(arguments.data.glob(pattern))]
    save(fit(long, short), arguments.out)
