"""Fit and check the table of swings: python reproduce/swing_table.py FORECASTS.parquet CANDLES...

FORECASTS comes from `tickwatch replay CANDLES... --forecasts OUT --horizons 1440 --every 360`.
Prints the table that fits these files, then how often rules fired beside their promised chance.
The shipped table was fitted on BTC and ETH to 2023.
"""

import argparse
from pathlib import Path

import numpy as np
import polars as pl
from scipy.stats import gumbel_r

from tickwatch.detectors.horizon.swings import WINDOWS, swing_chance
from tickwatch.service.schema.ticks import DAY, MINUTE
from tickwatch.service.sources.files import read_candles

WARM_UP, AHEAD = 3 * DAY, DAY // MINUTE
# Not the table's own windows, and sizes that users ask for.
CHECKED_WINDOWS, CHECKED_MOVES = (3, 30, 120, 720), (0.01, 0.02, 0.03, 0.05, 0.1)
EDGES = (0, 0.01, 0.05, 0.2, 0.5, 0.8, 1.01)


def largest_swings(days: list[pl.DataFrame], window: int) -> np.ndarray:
    """Each day's largest fall and rise within `window` minutes, as a rule would find them."""
    start, high, low, close = (pl.col(name).log() for name in ("open", "high", "low", "close"))
    falls, rises = [start - low, high - close], [high - start, close - low]
    if window > 1:
        falls.append(high.rolling_max(window - 1, min_samples=1).shift() - low)
        rises.append(high - low.rolling_min(window - 1, min_samples=1).shift())
    both = {"fall": pl.max_horizontal(falls).max(), "rise": pl.max_horizontal(rises).max()}
    return np.array([day.select(**both).row(0) for day in days])


def main(forecasts: pl.DataFrame, files: list[Path]) -> None:
    days, widths = [], []
    for coin in read_candles(files):
        bars = pl.DataFrame({name: coin.rows[name] for name in coin.rows.dtype.names})
        own = forecasts.filter(pl.col("series").str.ends_with(f":{coin.symbol}:price"))
        for time, low, high in own.select("time", "q05", "q95").iter_rows():
            day = bars.slice(bars["time"].search_sorted(time, "right"), AHEAD)
            if time >= bars["time"][0] + WARM_UP and day["time"].max() == time + DAY:
                days.append(day)
                widths.append(np.log(high / low))
    width = np.array(widths)[:, None]
    for window in WINDOWS.tolist():
        mode, scale = gumbel_r.fit(np.log(largest_swings(days, window) / width).ravel())
        print(f"{window:>5} minutes: ({mode:.3f}, {scale:.3f})")
    chances, fired = [], []
    for window in CHECKED_WINDOWS:
        swings = largest_swings(days, window)
        chances += [swing_chance(move, window, width).repeat(2, axis=1) for move in CHECKED_MOVES]
        fired += [swings >= move for move in CHECKED_MOVES]
    promised, achieved = np.ravel(chances), np.ravel(fired)
    for band in range(1, len(EDGES)):
        own = np.digitize(promised, EDGES) == band
        print(f"promised {promised[own].mean():.2%}, fired {achieved[own].mean():.2%}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("forecasts", type=Path)
    parser.add_argument("candles", type=Path, nargs="+")
    arguments = parser.parse_args()
    made = pl.read_parquet(arguments.forecasts).filter(horizon=AHEAD)
    main(made.with_columns(time=pl.col("as_of").dt.epoch("ms")), arguments.candles)
