import numpy as np
import pytest

from tickwatch.service.schema.ticks import HOUR, POINT, CandleBatch, PointBatch, blank_candles
from tickwatch.service.store.entries import Enrol, Forget, Prime, Replace, decode, encode, owners_of

CANDLES = CandleBatch(["A", "B"], np.array([1, 0]), blank_candles(2), HOUR, 5, "venue", 3)
POINTS = PointBatch(["custom:a:value"], np.array([0]), np.ones(1, POINT), 3)


@pytest.mark.parametrize(
    "entry", [Enrol(["a"], 1), Forget(["a"]), CANDLES, POINTS, Prime(CANDLES), Replace(POINTS)]
)
def test_an_entry_comes_back_as_it_went_in(entry):
    read = decode(encode(entry))
    assert (repr(read), owners_of(read)) == (repr(entry), owners_of(entry))


@pytest.mark.parametrize(
    "stored",
    [
        b"",
        encode(CANDLES)[:-9],
        encode(CandleBatch(["A"], np.array([1]), blank_candles(1))),
        encode(CandleBatch(["A"], np.array([0]), blank_candles(2))),
    ],
)
def test_what_the_engine_could_not_take_is_refused(stored):
    with pytest.raises(ValueError):  # noqa: PT011  (the wording is msgspec's or NumPy's)
        decode(stored)
