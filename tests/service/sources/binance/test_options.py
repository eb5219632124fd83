import pytest

from tickwatch.service.addresses import choose_proxy
from tickwatch.service.runtime.feeds import feeds_of
from tickwatch.service.schema.errors import InputError
from tickwatch.service.schema.sources import VENUES
from tickwatch.service.settings import Settings
from tickwatch.service.sources.binance import BinanceOptions


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"ws_url": "http://localhost"}, "websocket URL"),
        ({"ws_url": "ws://localhost/ws"}, "no path"),
        ({"rest_url": "http://localhost:port"}, "REST URL"),
        ({"rest_url": "http://a..b"}, "REST URL"),
        ({"rest_url": "http://localhost\n"}, "REST URL"),
        ({"symbols": "BTCUSDT"}, "list of symbols"),
        ({"symbols": ["top:0"]}, "top:20"),
        ({"symbols": ["top:5", "-all"]}, "top:20"),
        ({"symbols": ["-PAXGUSDT"]}, "nothing to leave PAXGUSDT out of"),
        ({"warm_up": -1}, "negative"),
    ],
)
def test_bad_options_name_their_cause(change, cause):
    with pytest.raises(InputError, match=cause):
        BinanceOptions(**{"ws_url": "ws://localhost", "rest_url": "http://localhost", **change})


def test_the_proxy_setting_beats_the_environment_which_spares_loopback(monkeypatch):
    monkeypatch.setenv("https_proxy", "proxy.invalid:3128")
    monkeypatch.setenv("no_proxy", "direct.invalid")
    assert choose_proxy(None, "https://exchange.invalid") == "http://proxy.invalid:3128"
    assert choose_proxy("http://mine.invalid", "https://exchange.invalid") == "http://mine.invalid"
    assert choose_proxy(None, "https://direct.invalid") is None
    assert choose_proxy(None, "https://127.0.0.1") is None


def test_a_refused_proxy_keeps_its_password():
    with pytest.raises(InputError, match="proxy") as refusal:
        choose_proxy("socks5://user:hunter2@localhost", "http://localhost")
    assert "hunter2" not in str(refusal.value)


@pytest.mark.parametrize("chains", [["bitcoin", "ethereum"], ["ethereum"], []])
def test_every_venue_has_a_feed_and_so_has_each_chain_that_is_asked_for(chains):
    assert set(feeds_of(Settings(chains=chains))) == {*VENUES, *chains}
