from types import SimpleNamespace

from tickwatch.service.schema.control import Silence
from tickwatch.service.schema.silences import Silences
from tickwatch.service.schema.times import iso

DOGE, DOGE_VOLUME, BTC = (
    "binance:DOGEUSDT:price",
    "binance:DOGEUSDT:volume",
    "binance:BTCUSDT:price",
)


def covers(series, /, *, now=0, to=(), **terms):
    silences = Silences([Silence(id="s", starts=iso(0), ends=iso(1000), **terms)])
    return silences.cover(SimpleNamespace(id="i", series=series), now, to)


def test_a_silence_never_hides_more_than_it_names():
    assert covers([DOGE, DOGE_VOLUME], series=["doge"])
    assert covers([DOGE, DOGE_VOLUME], series=[DOGE])
    assert not covers([DOGE, DOGE_VOLUME], series=["*:volume"])
    assert not covers([DOGE, BTC], series=["doge"])
    assert not covers([DOGE], series=["doge"], now=1000)


def test_every_condition_must_hold():
    assert covers([DOGE, BTC], incident="i")
    assert not covers([DOGE], incident="other", series=["doge"])
    assert covers([DOGE], target="phone", to=["phone"])
    assert not covers([DOGE], target="phone", to=["desk"])
    assert not covers([DOGE], target="phone")
