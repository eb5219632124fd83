"""Backtest a forecasts file: python reproduce/horizon_quality.py FORECASTS.parquet CANDLES...

FORECASTS comes from `tickwatch replay CANDLES... --forecasts OUT --horizons 60,240,1440`. Prints
the coverage of all symbols together, and each one's tests of the 99% value at risk.
"""

import argparse
from pathlib import Path

import numpy as np
import polars as pl
from scipy.special import xlogy
from scipy.stats import chi2

from tickwatch.service.schema.ticks import DAY, MINUTE
from tickwatch.service.sources.files import read_candles

WARM_UP = 3 * DAY


def outcomes(forecasts: pl.DataFrame, symbol: str, candles: np.ndarray) -> pl.DataFrame:
    """One symbol's forecasts, each with what then happened. Spans with an outage are left out."""
    bars = pl.DataFrame(
        {name: candles[name] for name in ("time", "high", "low", "close", "volume")}
    )
    own = forecasts.filter(
        pl.col("series").str.contains(f":{symbol}:", literal=True),
        pl.col("time") >= candles["time"][0] + WARM_UP,
    )
    parts = []
    for (horizon,), rows in own.group_by("horizon", maintain_order=True):
        ahead = bars.select(
            "time",
            pl.col("close", "volume").shift(-horizon),
            pl.col("low").rolling_min(horizon).shift(-horizon),
            pl.col("high").rolling_max(horizon).shift(-horizon),
            whole=pl.col("time").shift(-horizon) - pl.col("time") == horizon * MINUTE,
        )
        parts.append(rows.join(ahead.filter("whole"), "time", maintain_order="left"))
    return pl.concat(parts)


def coverage(rows: pl.DataFrame) -> pl.DataFrame:
    is_price = pl.col("series").str.ends_with(":price")

    def touched(low: str, high: str) -> pl.Expr:
        return ((pl.col("low") <= pl.col(low)).mean() + (pl.col("high") >= pl.col(high)).mean()) / 2

    return rows.group_by("horizon", maintain_order=True).agg(
        price_90=pl.col("close").is_between("q05", "q95").filter(is_price).mean(),
        price_98=pl.col("close").is_between("q01", "q99").filter(is_price).mean(),
        touched_5=touched("low_q05", "high_q95") / 0.05,
        touched_1=touched("low_q01", "high_q99") / 0.01,
        volume_90=pl.col("volume").is_between("q05", "q95").filter(~is_price).mean(),
    )


def log_likelihood(breaches: np.ndarray, chance: float | None = None) -> float:
    """Of independent breaches with this chance; by default, with the one that fits them best."""
    count, total = breaches.sum(), len(breaches)
    chance = count / max(total, 1) if chance is None else chance
    return xlogy(count, chance) + xlogy(total - count, 1 - chance)


def backtest(breaches: np.ndarray, promised: float = 0.01) -> dict[str, float]:
    """P-values of Kupiec's test of the rate, and Christoffersen's of independence and of both."""
    rate = 2 * (log_likelihood(breaches) - log_likelihood(breaches, promised))
    before, after = breaches[:-1], breaches[1:]
    markov = log_likelihood(after[before]) + log_likelihood(after[~before])
    clustering = 2 * (markov - log_likelihood(after))
    return {
        "spans": len(breaches),
        "breaches": int(breaches.sum()),
        "kupiec": chi2.sf(rate, 1),
        "independence": chi2.sf(clustering, 1),
        "conditional": chi2.sf(rate + clustering, 2),
    }


def value_at_risk(rows: pl.DataFrame) -> pl.DataFrame:
    """On spans that follow one another from midnight UTC."""
    apart = rows.filter(
        pl.col("series").str.ends_with(":price"),
        (pl.col("time") // MINUTE + 1) % pl.col("horizon") == 0,
    )
    return pl.DataFrame(
        {"series": series, "horizon": horizon, "side": side, **backtest(breaches.to_numpy())}
        for (series, horizon), own in apart.group_by("series", "horizon", maintain_order=True)
        for side, breaches in (
            ("long", own["close"] < own["q01"]),
            ("short", own["close"] > own["q99"]),
        )
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("forecasts", type=Path)
    parser.add_argument("candles", type=Path, nargs="+")
    arguments = parser.parse_args()
    made = pl.read_parquet(arguments.forecasts).with_columns(time=pl.col("as_of").dt.epoch("ms"))
    judged = pl.concat(outcomes(made, c.symbol, c.rows) for c in read_candles(arguments.candles))
    with pl.Config(tbl_rows=-1, float_precision=3, tbl_formatting="NOTHING", tbl_width_chars=120):
        print(coverage(judged), value_at_risk(judged), sep="\n")
