"""What every detector promises, whatever its method."""

from collections.abc import Callable
from functools import partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pytest
from hypothesis import Phase, example, given, settings
from hypothesis import strategies as st
from numpy.lib.recfunctions import structured_to_unstructured
from numpy.testing import assert_allclose, assert_array_equal

import tickwatch.detectors as public
from tickwatch.detectors import (
    LevelBaseline,
    Lookout,
    PriceBaseline,
    PublishedScusum,
    Scusum,
    VolumeBaseline,
)

LENGTH = 4000
READY = 100  # Every detector below has warmed up by then.


class Case(NamedTuple):
    make: Callable
    series: Callable  # Turns noise into values that suit the detector.
    probability: str | None
    with_units: tuple[str, ...]


CASES = {
    PriceBaseline: Case(
        PriceBaseline, lambda z: 100 * np.exp(z.cumsum() / 1000), "pit", ("quantiles",)
    ),
    VolumeBaseline: Case(VolumeBaseline, lambda z: np.exp(z / 2) * (z > -2), "pit", ("quantiles",)),
    LevelBaseline: Case(
        partial(LevelBaseline, season=24), lambda z: 10 + z, "pit", ("quantiles", "error")
    ),
    Lookout: Case(partial(Lookout, warm_up=50), np.abs, "probability", ()),
    Scusum: Case(
        partial(Scusum, window=3, warm_up=50), np.copy, "probability", ("total", "spread")
    ),
    PublishedScusum: Case(PublishedScusum, np.copy, None, ("upper_sum", "lower_sum", "limit")),
}


@pytest.fixture(params=CASES, ids=lambda kind: kind.__name__, scope="module")
def case(request):
    return CASES[request.param]


@pytest.fixture
def values(case):
    return case.series(np.random.default_rng(0).standard_t(4, LENGTH))


def fields(results):
    return results if results.dtype.names else results.view([("probability", "f8")])


def table(results):
    return structured_to_unstructured(fields(results), dtype=np.float64)


def assert_sound(case, results):
    assert np.isfinite(table(results)).all()
    if case.probability:
        chances = fields(results)[case.probability]
        assert ((chances >= 0) & (chances <= 1)).all()
    if "quantiles" in fields(results).dtype.names:
        assert (results["quantiles"][:, 1:] >= results["quantiles"][:, :-1]).all()


def test_every_core_detector_is_covered():
    exported = [getattr(public, name) for name in public.__all__]
    assert {kind for kind in exported if hasattr(kind, "_settings_type")} == set(CASES)


def test_the_future_does_not_change_the_past(case, values):
    other = np.concatenate([values[:2500], values[2500:] * 3])
    first, second = table(case.make().update(values)), table(case.make().update(other))
    assert_array_equal(first[:2500], second[:2500])
    assert not np.array_equal(first[2500:], second[2500:])


def test_a_batch_equals_one_by_one(case, values):
    values[[7, 300, 301]] = np.nan
    whole, single = case.make(), case.make()
    expected = whole.update(values)
    assert_array_equal(table(np.concatenate([single.update(v) for v in values])), table(expected))
    assert single.save() == whole.save()


def test_a_saved_state_continues_identically(case, values):
    detector, parts = case.make(), []
    for start, end in pairwise([0, 0, 1, 18, 31, 777, 2001, LENGTH]):
        detector = type(detector).load(detector.save())
        parts.append(detector.update(values[start:end]))
    assert_array_equal(table(np.concatenate(parts)), table(case.make().update(values)))


@pytest.mark.parametrize("unit", [1e-9, 7.3, 1e12])
def test_units_do_not_matter(case, values, unit):
    plain, scaled = fields(case.make().update(values)), fields(case.make().update(values * unit))
    for name in case.with_units:
        scaled[name] /= unit
    assert_allclose(table(scaled), table(plain), rtol=1e-5, atol=1e-6)


def test_memory_is_bounded(case, values):
    detector = case.make()
    size = len(detector.save())
    detector.update(np.tile(values, 50))
    assert len(detector.save()) == size < 2048


def test_the_input_is_left_alone(case, values):
    before = values.copy()
    case.make().update(values)
    assert_array_equal(values, before)


def test_a_constant_is_never_an_anomaly(case):
    results = fields(case.make().update(np.full(LENGTH, 0.1))[READY:])
    assert_sound(case, results)
    names = results.dtype.names
    if "quantiles" in names:
        assert_allclose(results["quantiles"], 0.1, rtol=0.01)
    elif "anomaly" in names:
        assert not results["anomaly"].any()
    else:
        assert results["probability"].min() >= 0.05


@pytest.mark.parametrize("level", [0, 1])
def test_a_series_may_start_to_move_late(case, values, level):
    results = case.make().update(np.concatenate([np.full(LENGTH, level * values.mean()), values]))
    assert_sound(case, results[LENGTH + READY :])
    if case.probability:
        assert np.mean(fields(results)[case.probability][-2000:] < 0.001) < 0.02


def test_tied_values_raise_few_alarms(case):
    results = case.make().update(np.random.default_rng(1).choice([1.0, 2.0, 3.0], 20_000))[READY:]
    assert_sound(case, results)
    if case.probability:
        assert np.mean(fields(results)[case.probability] < 0.001) < 0.005


@pytest.mark.parametrize("bad", [np.nan, np.inf, -np.inf, 1e300])
def test_an_unusable_value_gets_no_result_and_teaches_nothing(case, values, bad):
    spoiled = np.insert(values, [0, 10, 2000, 2000], bad)
    usable = np.abs(spoiled) < 1e300
    results = case.make().update(spoiled)
    assert np.isnan(table(results)[~usable, 0]).all()

    # To a forecaster, time has passed all the same.
    steps = {"steps": np.flatnonzero(usable)} if case.probability == "pit" else {}
    assert_array_equal(table(results[usable]), table(case.make().update(values, **steps)))


@settings(max_examples=60, phases=[Phase.explicit, Phase.generate])
@example([(1e100, 3), (1.0, 40), (5e-324, 3)], True)
@example([(1e-291, 11), (np.inf, 19), (-1e16, 27), (1e39, 40)], False)
@given(st.lists(st.tuples(st.floats(), st.integers(1, 40)), max_size=12), st.booleans())
def test_no_values_break_the_state(case, runs, warm):
    ordinary = case.series(np.random.default_rng(0).normal(size=300))
    detector = case.make()
    detector.update(ordinary if warm else [])
    for value, repeats in runs:
        assert not np.isinf(table(detector.update([value] * repeats))).any()
    assert_sound(case, detector.update(ordinary)[READY:])


def test_a_table_is_refused(case):
    with pytest.raises(ValueError, match="expected one series"):
        case.make().update(np.ones((2, 2)))


def test_foreign_bytes_are_refused_with_the_cause(case):
    detector = case.make()
    saved, other = detector.save(), Scusum() if isinstance(detector, Lookout) else Lookout()
    for spoiled, cause in [
        (b"\xff\x00", "not a saved detector"),
        (saved[:-1], "bytes, not"),
        (saved.replace(b'"format": 2', b'"format": 99'), "format 99"),
        (saved.replace(b'"settings": {', b'"settings": {"x": 1, '), "settings are not"),
        (other.save(), "these bytes hold a"),
    ]:
        with pytest.raises(ValueError, match=cause):
            type(detector).load(spoiled)


@pytest.mark.parametrize(
    ("kind", "name", "value"),
    [
        (PriceBaseline, "interval_ms", 0),
        (VolumeBaseline, "interval_ms", 0),
        (LevelBaseline, "season", 0),
        (LevelBaseline, "level_gain", 1.5),
        (Lookout, "warm_up", 3),
        (Lookout, "memory", np.nan),
        (Scusum, "window", 0),
        (Scusum, "slow_share", 1),
        (PublishedScusum, "beta", -1),
        (PublishedScusum, "limit", "other"),
    ],
)
def test_a_bad_parameter_is_named(kind, name, value):
    with pytest.raises(ValueError, match=name.split("_")[-1]):
        kind(**{name: value})
