"""The shipped AF-CA models on data that they did not train on, in collapses, and against a clock.

python reproduce/afca_quality.py DATA
"""

import argparse
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
import polars as pl
from afca_comparison import common_bars

from tickwatch.detectors import Lookout, PriceBaseline
from tickwatch.detectors._kernel import Floats, Ints
from tickwatch.detectors.afca import Afca
from tickwatch.detectors.models import pretrained
from tickwatch.service.evaluation.afca import first_judged, market_beta_fits, measure, score_basket
from tickwatch.service.schema.ticks import CANDLE, MINUTE, Candles
from tickwatch.service.sources.files import read_candles

INFO, WARNING = 5e-4, 1e-4
# A planted move is this many times the deviation of its coin's last 60 residuals from the peer.
PLANTED_SIZE, PLANTED_EVERY = 7, 30
COLLAPSES = {"LUNAUSDT": ("2022-05-07", "2022-05-14"), "FTTUSDT": ("2022-11-06", "2022-11-11")}


def between(times: Ints, start: str, end: str) -> np.ndarray:
    moments = times.astype("datetime64[ms]")
    return (moments >= np.datetime64(start)) & (moments < np.datetime64(end))


def with_jumps(coin: Candles, jumps: Floats) -> Candles:
    rows, total = coin.rows.copy(), np.cumsum(jumps)
    for name in ("open", "high", "low"):
        rows[name] *= np.exp(total - jumps)
    rows["close"] *= np.exp(total)
    rows["high"], rows["low"] = (
        np.fmax(rows["high"], rows["close"]),
        np.fmin(rows["low"], rows["close"]),
    )
    return replace(coin, rows=rows)


def lookout_probabilities(basket: list[Candles]) -> Floats:
    judged = [PriceBaseline(interval_ms=c.interval).update(c.rows["close"]) for c in basket]
    return np.stack([Lookout().update(steps["surprisal"]) for steps in judged], axis=1)


def quality(name: str, detector: Afca, basket: list[Candles]) -> None:
    times, scores = score_basket(detector, basket)
    start, random = first_judged(len(times)), np.random.default_rng(0)
    print(name, measure(scores, start))

    residuals = pl.DataFrame(np.nan_to_num(scores["move"] - market_beta_fits(scores["move"])))
    deviations = residuals.select(pl.all().rolling_std(60).shift()).to_numpy()
    bars = np.arange(start, len(times), PLANTED_EVERY)
    at = bars, random.permutation(len(bars)) % len(basket)
    jumps = np.zeros(scores.shape)
    jumps[at] = PLANTED_SIZE * deviations[at] * random.choice([-1, 1], len(bars))
    moved = [with_jumps(coin, column) for coin, column in zip(basket, jumps.T, strict=True)]
    for rule, clean, planted in [
        ("AF-CA", scores["probability"], score_basket(detector, moved)[1]["probability"]),
        ("lookout", lookout_probabilities(basket), lookout_probabilities(moved)),
    ]:
        found = planted[at] <= np.nanquantile(clean[start:], 1e-3)
        print(f"  {rule} finds {found.mean():.2f} of {len(bars)} planted moves")


def collapses(detector: Afca, basket: list[Candles]) -> None:
    times, scores = score_basket(detector, basket)
    symbols = np.array([coin.symbol for coin in basket])
    for symbol, dates in COLLAPSES.items():
        during = between(times, *dates)
        own = scores[during][:, symbols == symbol].ravel()
        others = scores["probability"][during][:, ~np.isin(symbols, [symbol, "USTUSDT"])]
        fall, implied = np.expm1([np.nansum(own["move"]), np.nansum(own["fit"])])
        alerts = own["probability"] < INFO
        print(
            f"{symbol} {dates}: moved {fall:.4%}, implied {implied:.0%}; {alerts.sum()} alerts, "
            f"{(own['probability'] < WARNING).sum()} of warning or worse, at "
            f"{times[during][alerts].astype('datetime64[ms]').astype('datetime64[h]')}; "
            f"the others but UST: {(others < INFO).sum()} in {np.isfinite(others).sum()} candles"
        )


def crash(detector: Afca, basket: list[Candles]) -> None:
    started = time.process_time()
    times, scores = score_basket(detector, basket)
    print(
        f"replay of 20 coins: {(time.process_time() - started) / scores.size * 1e6:.1f} µs a candle"
    )
    during = scores["probability"][between(times, "2021-05-19T11", "2021-05-19T15")]
    alerts, warnings = (during < INFO).sum(), (during < WARNING).sum()
    print(f"19 May 2021: {alerts} alerts, {warnings} of warning or worse, in {during.size} candles")


def one_bar(detector: Afca, coins: int) -> None:
    random, states, spent = np.random.default_rng(0), detector.new_states(coins), []
    candles = np.ones(coins, CANDLE)
    for bar in range(80):
        candles["time"], candles["open"] = bar * MINUTE, candles["close"]
        candles["close"] *= np.exp(1e-3 * (random.normal() + random.normal(size=coins)))
        candles["high"], candles["low"] = 1.001 * candles["close"], 0.999 * candles["close"]
        started = time.process_time()
        detector.step(states, np.arange(coins), candles, MINUTE)
        spent.append(time.process_time() - started)
    print(f"one bar of {coins} coins: {np.median(spent[40:]) * 1e3:.1f} ms")


def main() -> None:
    parser = argparse.ArgumentParser(usage=__doc__)
    parser.add_argument("data", type=Path)
    data = parser.parse_args().data
    minutes, hours = Afca(pretrained("afca-1m")), Afca(pretrained("afca-1h"))
    hourly = read_candles([data / "hourly"])
    held_out = [replace(c, rows=c.rows[between(c.rows["time"], "2022-10", "2023")]) for c in hourly]

    quality("basket-2023-04", minutes, common_bars(read_candles([data / "basket-2023-04"])))
    quality("hourly, from October 2022", hours, common_bars(held_out))
    collapses(hours, hourly + read_candles([data / "hourly-collapses"]))
    crash(minutes, read_candles([data / "basket-2021-05"]))
    for coins in (20, 200, 2000, 20_000):
        one_bar(minutes, coins)
    print(f"state: {minutes.state_dtype.itemsize} bytes a coin")


if __name__ == "__main__":
    main()
