import json

import numpy as np
import polars as pl
import pytest

from tests.service.sources.files.samples import START, moment, ohlcv, play, saved, write
from tickwatch.service.schema.errors import InputError
from tickwatch.service.schema.ticks import DAY, MINUTE
from tickwatch.service.sources.files import ReadOptions, formats, read_candles


def made_up_trades(count=300):
    """Time, price, quantity and whether the taker bought. Some minutes have no trade."""
    rng = np.random.default_rng(1)
    steps = rng.exponential(3000, count).astype(int) * (rng.random(count) < 0.7)
    steps[count // 2] = 3 * MINUTE
    bought = rng.random(count) < 0.5
    prices = 87_000 + np.cumsum(np.where(bought, 0.25, -0.25))
    columns = START + np.cumsum(steps), prices, rng.integers(1, 500, count) / 16, bought
    return list(zip(*(column.tolist() for column in columns), strict=True))


def minutes_of(trades):
    rows = []
    for start in range(trades[0][0] // MINUTE * MINUTE, trades[-1][0] + 1, MINUTE):
        own = [trade for trade in trades if start <= trade[0] < start + MINUTE]
        prices = [trade[1] for trade in own] or [rows[-1][4]]
        amounts = sum(t[2] for t in own), len(own), sum(t[2] for t in own if t[3])
        rows.append((start, prices[0], max(prices), min(prices), prices[-1], *amounts))
    return rows


TRADES = made_up_trades()
CANDLES = minutes_of(TRADES)


def table(header, line, first_id=3_800_397_495):
    rows = [line(first_id + at, *trade) for at, trade in enumerate(TRADES)]
    return [header.split(","), *rows] if header else rows


def side(bought):
    return "buy" if bought else "sell"


def aggregate(n, t, p, q, b):
    return [n, p, q, 2 * n, 2 * n, t * 1000, not b, True]


def objects(rows):
    return [dict(zip(rows[0], row, strict=True)) for row in rows[1:]]


PLAIN = table("time,price,qty,side", lambda n, t, p, q, b: [t, p, q, side(b)])
WITH_SIDES = {
    "binance aggregate": table("", aggregate),
    "ids that look like times": table("", aggregate, first_id=1_700_000_000),
    "ids with separators": table("", lambda n, *rest: [f"{n:,}", *aggregate(n, *rest)[1:]]),
    "symbols in either case": table(
        "time,symbol,price,qty,side", lambda n, t, p, q, b: [t, "bB"[n % 2], p, q, side(b)]
    ),
    "freqtrade": table("", lambda n, t, p, q, b: [t, n, "", side(b), p, q, p * q]),
    "binance": table("", lambda n, t, p, q, b: [n, p, q, p * q, t, not b, True], first_id=7),
    "binance futures": table(
        "id,price,qty,quote_qty,time,is_buyer_maker",
        lambda n, t, p, q, b: [n, p, q, p * q, t, str(not b).lower()],
    ),
    "bybit": table(
        "timestamp,side,size,price,trdMatchID",
        lambda n, t, p, q, b: [t / 1000, side(b).title(), q, p, f"a-{n}"],
    ),
    "bitmex": table(
        "timestamp,side,size,price",
        lambda n, t, p, q, b: [moment(t).isoformat("D", "microseconds"), side(b), q, p],
    ),
    "okx": table(
        "trade_id,side,size,price,created_time", lambda n, t, p, q, b: [n, side(b), q, p, t]
    ),
    "the maker's side": table("time,price,size,side", lambda n, t, p, q, b: [t, p, q, side(not b)]),
    "newest first": [PLAIN[0], *PLAIN[:0:-1]],
    "german": table(
        "Zeit,Preis,Menge,Seite",
        lambda n, t, p, q, b: [
            f"{moment(t):%d.%m.%Y %H:%M:%S}",
            *(str(number).replace(".", ",") for number in (p, q)),
            "Kauf" if b else "Verkauf",
        ],
    ),
}


@pytest.fixture
def read(tmp_path):
    def read(*contents, **options):
        paths = [write(tmp_path / f"BTC-{at}.csv", part) for at, part in enumerate(contents)]
        [part] = read_candles(paths, ReadOptions(**options))
        assert part.interval == MINUTE
        return part.rows

    return read


@pytest.mark.parametrize("form", WITH_SIDES)
def test_trades_become_one_minute_candles(read, form):
    assert read(saved(WITH_SIDES[form])).tolist() == CANDLES
    assert read(saved(WITH_SIDES[form], ";", "utf-16")).tolist() == CANDLES


def test_replies_with_trades(read):
    kraken = table("", lambda n, t, p, q, b: [str(p), str(q), t / 1000, side(b)[0], "l", "", n])
    assert read(json.dumps({"error": [], "result": {"XBT": kraken}})).tolist() == CANDLES
    binance = objects(table("a,p,q,f,l,T,m,M", aggregate))
    assert read(json.dumps(binance + binance[-9:])).tolist() == CANDLES


@pytest.mark.parametrize("header", ["", "time,price,volume"])
def test_without_a_side_the_timing_shows_trades(read, header):
    rows = read(saved(table(header, lambda n, t, p, q, b: [t // 1000, p, q])))
    assert ohlcv(rows) == [candle[:6] for candle in CANDLES]
    assert np.isnan(rows["taker_buy_volume"]).all()


@pytest.mark.parametrize("step", [5000, MINUTE, DAY])
@pytest.mark.parametrize("header", ["", "time,price,volume"])
def test_a_price_and_a_volume_at_steady_steps_are_a_table(tmp_path, header, step):
    rows = table(header, lambda n, t, p, q, b: [START + n * step, p, q], first_id=0)
    assert len(play(write(tmp_path / "a.csv", saved(rows)))[0].series) == 2


def test_flags_make_trades_of_any_columns_and_a_table_of_any_trades(read, tmp_path):
    content = saved([["when", "x", "y", "z"], *PLAIN[1:]])
    assert read(content, columns={"price": "x", "quantity": "y", "side": "z"}).tolist() == CANDLES
    files, _ = play(write(tmp_path / "t.csv", saved(PLAIN)), value_columns=("price",))
    assert files.series == ["custom:t:price"]


def test_an_aggregate_trade_counts_as_all_of_its_trades(read):
    [candle] = read(f"3800397495,87648.21,0.5,100,104,{START * 1000},True,True\n")
    assert candle.tolist() == (START, *[87648.21] * 4, 0.5, 5, 0)


def test_a_minute_may_span_files_and_a_repeated_file_adds_nothing(read):
    parts = [saved([PLAIN[0], *PLAIN[first:end]]) for first, end in [(88, 93), (1, 88), (93, 999)]]
    assert read(*parts).tolist() == CANDLES
    assert read(saved(PLAIN), saved(PLAIN), parts[1]).tolist() == CANDLES


def test_slices_of_a_large_file_change_nothing(tmp_path, monkeypatch):
    monkeypatch.setattr(formats, "_SLICE_ROWS", 70)
    pl.DataFrame(objects(PLAIN)).write_parquet(tmp_path / "a.parquet")
    assert read_candles([tmp_path / "a.parquet"])[0].rows.tolist() == CANDLES


def test_several_symbols_in_one_file(tmp_path):
    rows = [[*PLAIN[0], "market"], *([*row, name] for row in PLAIN[1:] for name in ("BTC", "ETH"))]
    parts = read_candles([write(tmp_path / "a.csv", saved(rows))])
    assert {part.symbol: part.rows.tolist() for part in parts} == {"BTC": CANDLES, "ETH": CANDLES}


def test_a_pause_of_over_a_day_is_a_gap(read):
    rows = [[START + at * (DAY + MINUTE), 1.5, 1, "buy"] for at in range(3)]
    assert read(saved([PLAIN[0], *rows]))["time"].tolist() == [row[0] for row in rows]


def test_metatraders_ticks_give_candles_of_the_bid(read):
    ticks = table(
        "<DATE>,<TIME>,<BID>,<ASK>,<LAST>,<VOLUME>,<FLAGS>",
        lambda n, t, p, q, b: [f"{moment(t):%Y.%m.%d}", f"{moment(t):%X.%f}", p, p + 1, "", "", 6],
    )
    ticks.append([*ticks[-1][:2], "", 99_000, "", "", 4])
    assert ohlcv(read(saved(ticks, "\t"))) == [(*candle[:5], candle[6]) for candle in CANDLES]


def test_an_id_is_not_taken_for_the_time(read):
    with pytest.raises(InputError, match=r"'3800397495' would be 2090-.*--time"):
        read(saved(table("", lambda n, t, p, q, b: [n, p, q])))
    gappy = table("", lambda n, t, p, q, b: [1_600_000_000 + n * n, t, q, p], first_id=0)
    with pytest.raises(InputError, match=r"both column_1 and column_2 may be the times.*--time"):
        read(saved(gappy))
    assert ohlcv(read(saved(gappy), time_column="2")) == [candle[:6] for candle in CANDLES]


ID_LAYOUTS = {
    "bitfinex": lambda n, t, p, q, b: [n, t, q if b else -q, p],
    "time last": lambda n, t, p, q, b: [n, p, q, t],
    "written times": lambda n, t, p, q, b: [n, p, q, moment(t).isoformat(" ", "milliseconds")],
    "a symbol first": lambda n, t, p, q, b: ["BTC", n, p, q, t],
    "seconds and a side": lambda n, t, p, q, b: [n, p, q, t // 1000, side(b)],
    "the id second": lambda n, t, p, q, b: [t // 1000, n, p, q],
}


@pytest.mark.parametrize("first_id", [700_000_000, 1_500_000_000, 1_705_000_000, 2_400_000_000])
@pytest.mark.parametrize("layout", ID_LAYOUTS)
def test_ids_that_could_be_the_times_of_our_years(read, layout, first_id):
    rows = table("", ID_LAYOUTS[layout], first_id)
    for content in (saved(rows), json.dumps(rows[::-1])):
        assert ohlcv(read(content)) == [candle[:6] for candle in CANDLES]


@pytest.mark.parametrize("header", ["ID,MTS,AMOUNT,PRICE", "seq,when,size,price"])
def test_an_id_beside_times_under_an_unknown_name(read, header):
    rows = table(header, ID_LAYOUTS["bitfinex"], 1_500_000_000)
    assert ohlcv(read(saved(rows))) == [candle[:6] for candle in CANDLES]


@pytest.mark.parametrize(
    "line",
    [
        lambda n, t, p, q, b: [1_500_000_000 + n, p, q, t // 1000],
        lambda n, t, p, q, b: [1_500_000_000 + 3 * n, p, q, t],
        lambda n, t, p, q, b: [1_500_000_000 + 9 * n + n % 7, p, q, t // 1000],
        lambda n, t, p, q, b: [1_500_000_000_000 + n, p, q, t],
    ],
    ids=["seconds", "steps of three", "gaps", "as large as milliseconds"],
)
def test_an_id_that_the_data_does_not_settle_needs_the_flag(read, line):
    content = saved(table("", line, first_id=0))
    with pytest.raises(InputError, match=r"both column_1 and column_4 may be the times.*--time"):
        read(content)
    assert ohlcv(read(content, time_column="4")) == [candle[:6] for candle in CANDLES]


def test_an_id_without_any_time_is_refused(read):
    rows = table("trade_id,price,qty", lambda n, t, p, q, b: [n, p, q], 1_500_000_000)
    with pytest.raises(InputError, match=r"seems to be an id.*--time"):
        read(saved(rows))


@pytest.mark.parametrize(("header", "step"), [([], 60), ([["when", "bytes", "load"]], 1)])
def test_a_large_counter_beside_the_times_is_a_value(tmp_path, header, step):
    rows = [[START // 1000 + n * step, 1_200_000_000_000 + n * n, n % 7] for n in range(60)]
    files, [batch] = play(write(tmp_path / "a.csv", saved(header + rows)))
    assert (len(files.series), batch.rows["time"][0]) == (2, START)


@pytest.mark.parametrize("sizes", [(500, 1000), (1000, 1000), (900, 1000)])
@pytest.mark.parametrize("size_first", [False, True])
def test_a_stablecoins_trades_in_round_lots(read, sizes, size_first):
    trades = [
        (t, 1 + int(4 * p) % 3 / 10_000, sizes[n % 20 > 0], b)
        for n, (t, p, _, b) in enumerate(TRADES)
    ]
    rows = [[t // 1000, *((q, p) if size_first else (p, q))] for t, p, q, _ in trades]
    assert ohlcv(read(saved(rows))) == [candle[:6] for candle in minutes_of(trades)]


def test_trades_at_one_price(read):
    trades = [(t, 1.0, q, b) for t, _, q, b in TRADES]
    rows = [[t // 1000, p, q] for t, p, q, _ in trades]
    assert ohlcv(read(saved(rows))) == [candle[:6] for candle in minutes_of(trades)]


def test_readings_whose_times_were_cut_to_seconds_are_no_trades(tmp_path):
    rows = [[START // 1000 + n // 10, 20 + n / 100, 40 + n // 100] for n in range(300)]
    assert len(play(write(tmp_path / "a.csv", saved(rows)))[0].series) == 2


def test_readings_at_irregular_times_are_no_trades(tmp_path):
    rows = [[t // 1000, 20 + n / 100, 50 + n // 60] for n, (t, *_) in enumerate(TRADES)]
    assert len(play(write(tmp_path / "a.csv", saved(rows)))[0].series) == 2
