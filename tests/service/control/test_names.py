import pytest

from tickwatch.service.schema.errors import InputError
from tickwatch.service.schema.names import find_series, guess_symbol, unmatched
from tickwatch.service.schema.series import matcher
from tickwatch.service.schema.times import parse_span
from tickwatch.service.settings import load_settings, unknown_variables

SYMBOLS = ("BTCUSDT", "WBTCUSDT", "ETHBTC", "ETHUSDT", "SOLUSDT", "SOLUSDC")
KNOWN = {f"binance:{symbol}:{metric}" for symbol in SYMBOLS for metric in ("price", "volume")}
KNOWN |= {"custom:Load:value", "custom:a-b:value", "custom:ab:value"}


@pytest.mark.parametrize("name", ["BTCUSDT", "btc/usdt", "BTC-USDT", "btc", "binance:btc"])
def test_loose_names(name):
    assert find_series(name, KNOWN) == "binance:BTCUSDT:price"
    assert find_series(f"{name}:volume", KNOWN) == "binance:BTCUSDT:volume"
    assert {series.split(":")[1] for series in filter(matcher([name]), KNOWN)} == {"BTCUSDT"}
    assert guess_symbol(name) == "binance:BTCUSDT"


def test_what_a_name_does_not_mean():
    assert find_series("eth", KNOWN) == "binance:ETHUSDT:price"
    assert find_series("load", KNOWN) == "custom:Load:value"
    assert find_series("custom:load:value", KNOWN) is None
    assert list(filter(matcher(["custom:ab:value"]), KNOWN)) == ["custom:ab:value"]
    assert [guess_symbol(name)[8:] for name in ("wbtc", "ethbtc")] == ["WBTCUSDT", "ETHBTC"]
    with pytest.raises(InputError, match="binance:SOLUSDC:price, binance:SOLUSDT:price"):
        find_series("sol", KNOWN)


def test_a_pattern_that_fits_nothing_gets_the_nearest_series():
    assert unmatched(["btc", "binance:*", "BTCUSTD", "zzz"], KNOWN) == [
        "No series matches 'BTCUSTD'. Did you mean 'binance:BTCUSDT:price'?",
        "No series matches 'zzz'.",
    ]


def test_spans():
    assert [parse_span(text) for text in ("90s", "1h30m", "1.5 hours")] == [9e4, 54e5, 54e5]
    for text in ("", "2", "0m", "-1h", "1ms", "1 month", "1M"):
        with pytest.raises(InputError, match="length of time"):
            parse_span(text)


def test_unknown_variables(monkeypatch):
    for name in ("SYMBOL", "API_KEY", "URL", "PORT"):
        monkeypatch.setenv(f"TICKWATCH_{name}", "secret")
    key, symbol = unknown_variables()
    assert key.endswith("Did you mean TICKWATCH_API_KEYS?")
    assert symbol.endswith("Did you mean TICKWATCH_SYMBOLS?")
    assert "secret" not in key + symbol


@pytest.mark.parametrize(
    ("lines", "cause"),
    [
        ("bellow = 1", "Did you mean 'below'"),
        ("below = 1\nabove = 2", "rule 1: A rule needs exactly one"),
        ("below = nan", "must be within"),
        ("change = -0.05", "go together"),
    ],
)
def test_a_bad_rule_in_the_settings_is_named(tmp_path, lines, cause):
    (config := tmp_path / "t.toml").write_text(f'[[rules]]\nseries = "btc"\n{lines}')
    with pytest.raises(InputError, match=cause):
        load_settings(config)
