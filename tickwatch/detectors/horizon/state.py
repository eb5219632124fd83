"""All that the horizon model keeps for one symbol. A fresh state is all zeros.

What sets the level of volatility is learned from whole hours, so that hourly candles warm it up
exactly as minutes would. Minutes only say how the last moments compare with the last days.
"""

import numpy as np

from tickwatch.detectors._kernel import record

MAX_HORIZON = 1440
# The horizons, in minutes, that have weights of their own. The rest are interpolated.
KNOTS = np.array([1, 2, 5, 15, 30, 60, 120, 240, 480, 960, MAX_HORIZON])
AUDITED = np.array([60, 240, MAX_HORIZON])

# How far back each exponential average reaches.
MINUTE_SPANS = np.array([5.0, 30.0, 180.0, 1440.0])
HOUR_SPANS = np.array([6.0, 24.0, 168.0, 720.0])
SPANS = len(HOUR_SPANS)

# Moves and volumes are averaged with the calendar's effect taken out.
MINUTES = record(
    seen="i8",
    last="i8",  # Minutes since 1970, of the last bar.
    close="f8",
    size=("f8", SPANS),  # Of a bar's move, as a share of the price.
    trend=("f8", SPANS),  # Of its signed return.
    reported="i8",  # Bars with a volume, and those of them with a trade.
    traded="i8",
    idle="f8",  # The share of bars without a trade.
    log_volume=("f8", SPANS),
    scatter="f8",  # The mean distance of log volume from its recent average.
)

# The candle of the hour under way, and the calendar's effects on that hour.
HOUR = record(
    number="i8",  # Hours since 1970.
    minutes="i8",
    high="f8",
    low="f8",
    reported="i8",
    volume="f8",
    per_size="f8",
    volume_effect="f8",
)

# Averages of an hourly quantity, and the logs of how its calendar differs from the shipped one.
PROFILE = record(seen="i8", mean=("f8", SPANS), by_hour=("f4", 24), by_weekday=("f4", 7))

# By what share the closes' moves and the ranges have exceeded their forecasts, on average.
BIAS = record(checks="f8", close="f8", reach="f8")

HISTORY = record(next_hour="i8", range=PROFILE, volume=PROFILE, bias=(BIAS, len(AUDITED)))

# One forecast that waits for its outcome, and the counts of how the earlier ones fared.
AUDIT = record(
    due="i8",  # The hour at whose end it is checked.
    start="f8",  # The price it was made at; 0 when none waits.
    high="f8",
    low="f8",
    scale="f8",  # Before the correction for bias, and after it.
    close_scale="f8",
    reach_scale="f8",
    volume_low="f8",
    volume_high="f8",
    checked="i4",
    covered=("i4", 2),  # By the 90% and the 98% band.
    touched=("i4", 2),  # Lows and highs beyond their 5% and their 1% level.
    volume_checked="i4",
    volume_covered="i4",
)

HORIZON = record(minutes=MINUTES, hour=HOUR, history=HISTORY, audits=(AUDIT, len(AUDITED)))
