"""The ordering rules, under any interleaving of closes, REST answers and time."""

from hypothesis import given
from hypothesis import strategies as st

from tests.service.sources.binance.harness import START, market
from tickwatch.service.schema.ticks import MINUTE
from tickwatch.service.sources.binance import BinanceOptions
from tickwatch.service.sources.venue.sequencer import Sequencer

ROWS = {part.symbol: part.rows for part in market(history=0, minutes=12)}
OPTIONS = BinanceOptions(
    ws_url="ws://localhost",
    rest_url="http://localhost",
    page_rows=4,
    max_batch_rows=7,
    max_held_bars=3,
)


def rest_page(rows, *, start, limit, now):
    page = rows[(rows["time"] >= start) & (rows["time"] <= now)][:limit].copy()
    page["close"][page["time"] + MINUTE > now] = -1  # Still open.
    return page


@given(st.randoms(use_true_random=True))
def test_every_bar_goes_out_once_in_order_and_final(rng):
    truth = {name: rows[[rng.random() < 0.8 for _ in rows]] for name, rows in ROWS.items()}
    sequencer = Sequencer(dict.fromkeys(truth, START), OPTIONS, "binance")
    released = {name: [] for name in truth}
    now, moment, sealed, window = START, 0.0, 0, None
    for step in range(250):
        troubled = step < 200
        now += rng.choice([0, 1_000, 15_000]) if troubled else MINUTE
        moment += rng.choice([0, 0.3, 2]) if troubled else 60
        for name, rows in truth.items():
            closed = rows[rows["time"] + MINUTE <= now][-3:].tolist()
            if closed and troubled and rng.random() < 0.2:
                sequencer.receive(name, rng.choice(closed))
        if window is None:
            window = sequencer.wanted(now, moment)
        elif not troubled or rng.random() < 0.3:
            lag = rng.choice([0, 50_000]) if troubled else 0
            pages = {
                name: rest_page(truth[name], start=start, limit=window.limit(name), now=now - lag)
                for name, start in window.starts.items()
                if not troubled or rng.random() < 0.7
            }
            sequencer.fill(window, pages, moment)
            window = None
        while rng.random() < 0.9 and (batch := sequencer.release(now, moment)):
            assert len(batch.rows) <= OPTIONS.max_batch_rows
            for owner, bar in zip(batch.owners, batch.rows.tolist(), strict=True):
                released[batch.symbols[owner]].append(bar)
            if batch.watermark is not None:
                assert sealed < batch.watermark <= now - MINUTE
                sealed = batch.watermark
    assert released == {name: rows.tolist() for name, rows in truth.items()}
