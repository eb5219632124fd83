"""Generated series, and running the general model on one."""

from datetime import UTC

import numpy as np

from tickwatch.detectors.general import GeneralModel
from tickwatch.detectors.general.clock import utc_offsets
from tickwatch.service.schema.ticks import DAY, HOUR, POINT

MONDAY = 1_704_067_200_000  # 1 January 2024.
WEEK = 7 * DAY


def points_of(values, step=HOUR, times=None, blocks=np.nan):
    points = np.empty(len(values), POINT)
    points["time"] = MONDAY + step * np.arange(len(values)) if times is None else times
    points["order"], points["value"], points["blocks"] = points["time"], values, blocks
    return points


def judge(values, step=HOUR, blocks=np.nan, pieces=1, pool=None, times=None, zone=UTC, **settings):
    model = GeneralModel(**settings)
    state, pool = model.new_states(1), model.new_pool() if pool is None else pool
    judged = [
        model.step(state, pool, np.zeros(len(p), int), p, [0], utc_offsets(p["time"], zone))
        for p in np.array_split(points_of(values, step, times, blocks), pieces)
    ]
    return np.concatenate(judged), model, state


def below(judged, probability=1e-4):
    """The points at which either detector gives less than this, by default a warning."""
    lowest = np.fmin(judged["probability"], judged["shift"]["probability"])
    return np.flatnonzero(lowest < probability)


def office(times, opens=9, closes=17, zone=UTC):
    """The mean load: 1,000 in the working hours of weekdays, and else 100."""
    local = times + utc_offsets(times, zone) - MONDAY
    hour = local % DAY / HOUR
    return np.where((opens <= hour) & (hour < closes) & (local % WEEK < 5 * DAY), 1000, 100)
