"""Several venues in one engine."""

from dataclasses import replace

import numpy as np
import polars as pl
import pytest

from tests.service.engine.test_engine import SHOCK, between, shocked
from tickwatch.service.engine.engine import Engine
from tickwatch.service.engine.incidents import Incidents
from tickwatch.service.engine.options import EngineOptions
from tickwatch.service.engine.stage import Setup
from tickwatch.service.model_folder import ModelFolder
from tickwatch.service.schema.events import Alert, Incident
from tickwatch.service.schema.ticks import HOUR, MINUTE, POINT, PointBatch, Positioning
from tickwatch.service.simulator.made_up import on_another_venue

SETUP = Setup(EngineOptions(forecaster="baseline"), ModelFolder(None).models, MINUTE)
BINANCE, USDM, OKX = "binance", "binance-usdm", "okx"
PRICES = ("open", "high", "low", "close")


def everywhere(market):
    """OKX lists the first coin twice, and USD-M lists the second by the thousand."""
    usdm = [on_another_venue(part, part.symbol, 1) for part in market[:3]]
    usdm[1] = replace(usdm[1], symbol=f"1000{usdm[1].symbol}")
    for name in PRICES:
        usdm[1].rows[name] *= 1000
    okx = [on_another_venue(part, part.symbol.replace("USDT", "-USDT"), 2) for part in market]
    return {
        BINANCE: market,
        USDM: usdm,
        OKX: [*okx, on_another_venue(market[0], "DEMOA-USDT-SWAP", 3)],
    }


class Play:
    """An engine that has warmed up to ten minutes before SHOCK."""

    def __init__(self, venues):
        self.venues, self.engine, self.events = venues, Engine(SETUP), []
        self.at = dict.fromkeys(venues, 0)
        for venue in venues:
            self.give(venue, -10)
        self.events.clear()

    def give(self, venue, minutes):
        batch = between(self.venues[venue], self.at[venue], end := SHOCK + minutes * MINUTE)
        outcome = self.engine.process(replace(batch, source=venue))
        self.at[venue] = end
        self.events += outcome.events
        return outcome

    def in_step(self, venues, first, last):
        for minutes in range(first, last + 1):
            for venue in venues:
                self.give(venue, minutes)
        return self

    def restart(self):
        saved, incidents = self.engine.save(), self.engine.incidents.save()
        self.engine = Engine(SETUP)
        self.engine.restore(saved)
        self.engine.incidents = Incidents(incidents)

    def told(self):
        return [e for e in self.events if isinstance(e, Incident) and e.severity != "info"]

    def alerts(self, severity=("warning", "critical")):
        return [e for e in self.events if isinstance(e, Alert) and e.severity in severity]


def sources(alerts):
    return {alert.series.partition(":")[0] for alert in alerts}


@pytest.mark.parametrize(
    ("coins", "order"),
    [([1], (BINANCE, USDM, OKX)), ([1], (USDM, OKX, BINANCE)), (range(8), (OKX, BINANCE, USDM))],
)
def test_a_fall_on_three_venues_is_one_message(coins, order):
    play = Play(everywhere(shocked((coins, 0, 0.08)))).in_step(order, -9, 8)
    (message,) = play.told()
    assert message.scope == ("single" if len(coins) == 1 else "market")
    assert message.move.change == pytest.approx(-0.08, abs=0.01)
    assert sources(play.alerts()) == {BINANCE, USDM, OKX}
    assert "venue_gap" not in {alert.kind for alert in play.alerts()}


def test_a_venue_that_is_down_holds_up_no_other_and_repeats_nothing_when_it_is_back():
    venues = everywhere(shocked((range(8), 0, 0.08)))
    play = Play(venues).in_step([BINANCE], -9, 1)
    (message,) = play.told()
    play.restart()
    assert len(play.give(USDM, 60).scores) == 3 * 70
    play.give(BINANCE, 500)
    assert [each.change for each in play.told() if each.id == message.id][-1] == "resolved"
    play.restart()
    play.events.clear()
    scores = play.give(OKX, 60).scores
    assert not play.told()
    assert {alert.incident for alert in play.alerts()} == {message.id}
    # Its bars were not closed by the others, and its second listing of a coin is in no basket.
    in_basket = np.isfinite(scores.readings["price"]["p_afca"])
    assert {scores.owners[k] for k in scores.index[~in_basket]} == {"okx:DEMOA-USDT-SWAP"}
    assert set(scores.readings["price"]["present"][in_basket]) == {8}


def test_other_venues_change_no_score_of_the_first():
    venues = everywhere(shocked((range(8), 0, 0.05)))
    alone, mixed = Play({BINANCE: venues[BINANCE]}), Play(venues)
    mixed.give(OKX, 30)
    ours, theirs = (play.give(BINANCE, 30).scores.readings["price"] for play in (alone, mixed))
    for column in ("score", "p_afca", "quantiles"):
        np.testing.assert_array_equal(ours[column], theirs[column])


@pytest.mark.parametrize("order", [(OKX, BINANCE, USDM), (BINANCE, USDM, OKX), (BINANCE, OKX)])
def test_a_move_on_one_venue_is_its_own_news(order):
    venues = everywhere(shocked())
    venues[OKX] = everywhere(shocked(([1], 0, 0.041)))[OKX]
    play = Play({venue: venues[venue] for venue in order}).in_step(order, -9, 8)
    (gap,) = (alert for alert in play.alerts() if alert.kind == "venue_gap")
    assert (gap.series, gap.direction) == ("okx:DEMOB-USDT:price", "down")
    assert gap.title == "DEMOB is 4.1% lower on OKX than elsewhere"
    assert gap.title in [message.title for message in play.told()]
    assert len({message.id for message in play.told()}) == 1


def test_a_price_that_is_stuck_on_one_venue_does_not_mute_its_fall_on_another():
    venues = everywhere(shocked(([1], 40, 0.08)))
    rows = venues[BINANCE][1].rows
    frozen = rows["time"] >= SHOCK
    for name in PRICES:
        rows[name][frozen] = rows["close"][~frozen][-1]
    rows["volume"][frozen] = 0
    told = Play(venues).in_step([BINANCE, USDM, OKX], -9, 42).told()
    assert told[0].kind == "stuck"
    assert any(m.move and m.move.change < -0.07 for m in told)


def test_a_depeg_on_every_venue_is_told_once_and_ends_when_all_are_back():
    coin = replace(shocked()[0], symbol="USDXUSDT")
    noise = np.random.default_rng(0).normal(0, 1e-4, len(coin.rows))
    venues = {}
    for venue, symbol, minutes in ((BINANCE, "USDXUSDT", 30), (OKX, "USDX-USDT", 32)):
        rows = coin.rows.copy()
        is_off = (rows["time"] >= SHOCK) & (rows["time"] < SHOCK + minutes * MINUTE)
        for name in PRICES:
            rows[name] = 1 + noise - 0.008 * is_off
        venues[venue] = [replace(coin, symbol=symbol, rows=rows)]
    alone = Play({OKX: venues[OKX]}).in_step([OKX], -9, 150).told()
    both = Play(venues).in_step(venues, -9, 150).told()
    assert [m.change for m in alone if m.kind == "depeg"][-1] == "resolved"
    assert [(m.change, m.resolved) for m in both] == [(m.change, m.resolved) for m in alone]


def test_positions_are_evidence_and_cause_no_message():
    play = Play(everywhere(shocked(([1], 0, 0.08)))).in_step([BINANCE], -9, 2)
    heard = Positioning(f"{USDM}:1000DEMOBUSDT", SHOCK + MINUTE, -0.12, 3.4e6, 0.0001)
    outcome = play.engine.add_evidence([heard, Positioning(f"{USDM}:DEMOAUSDT", SHOCK, -0.5, 1e9)])
    assert not outcome.events
    assert outcome.incidents[0].message.endswith(
        "DEMOB perpetual: open interest \N{MINUS SIGN}12.0% in an hour, "
        "at least $3,400,000 liquidated in an hour."
    )


def scored_readings(metric, interval, *series):
    rows = [
        (k * interval, k * interval, v, np.nan) for each in series for k, v in enumerate(each, 1)
    ]
    owners = np.repeat(np.arange(len(series)), list(map(len, series)))
    names = [f"{USDM}:C{number}USDT:{metric}" for number in range(len(series))]
    engine = Engine(replace(SETUP, interval=None))
    outcome = engine.process(PointBatch(names, owners, np.array(rows, POINT)))
    return outcome.scores.readings[""]["p_lookout"], outcome.events


def test_liquidations_that_are_mostly_zero_keep_the_promised_rate():
    rng, size = np.random.default_rng(0), 8_000
    series = [(rng.random(size) < p) * rng.lognormal(7, 1.6, size) for p in (0.02, 0.1, 0.4)]
    series[1][-1] = 1e10
    probabilities, events = scored_readings("liquidations", MINUTE, *series)
    assert 12 <= (probabilities < 1e-3).sum() <= 40  # 24 are promised.
    (warning,) = (e for e in events if isinstance(e, Alert) and e.severity != "info")
    assert warning.message.startswith("At least $10,000,000,000 of C1USDT was liquidated")


def test_funding_that_leaves_its_base_rate_or_crosses_zero_is_no_alert():
    rates = [1e-4] * 300 + [7e-5, 2e-5, -3e-5, 0.0, 1.3e-4] + [1e-4] * 300 + [-1.5e-4]
    assert scored_readings("funding", 8 * HOUR, rates)[1] == []


def test_funding_that_comes_to_rest_is_not_stuck():
    rates = [*np.random.default_rng(0).uniform(-2e-4, 3e-4, 300), *[1e-4] * 200]
    assert scored_readings("funding", 8 * HOUR, rates)[1] == []


def test_real_funding_keeps_the_promised_rate(real_data):
    files = sorted((real_data / "derivatives").glob("*USDT-*-funding.parquet"))
    series = [pl.read_parquet(file)["Funding Rate"].to_list() for file in files]
    probabilities, _ = scored_readings("funding", 8 * HOUR, *series)
    assert 0.5 <= (probabilities < 1e-2).mean() / 1e-2 <= 2
    assert (probabilities < 5e-4).mean() / 5e-4 <= 2
