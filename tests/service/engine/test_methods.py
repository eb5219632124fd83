"""The engine's columns beside the library's detectors, under each method."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from tests.service.running import eventful_market
from tickwatch.detectors import Lookout, PriceBaseline, PublishedScusum, Scusum
from tickwatch.detectors._detector import FLAGGED
from tickwatch.detectors.lookout import release_minutes
from tickwatch.service.engine.engine import Engine
from tickwatch.service.engine.options import EngineOptions
from tickwatch.service.engine.stage import Setup
from tickwatch.service.model_folder import ModelFolder
from tickwatch.service.schema.events import Alert
from tickwatch.service.schema.series import PRICE
from tickwatch.service.schema.ticks import MINUTE, CandleBatch

BEGIN = int(np.datetime64("2024-03-11T14:00", "ms").astype(np.int64))
RELEASE = 22 * 60 + 30


@pytest.fixture(scope="module")
def market():
    """The first coin jumps in Tuesday's release minute."""
    coins = eventful_market(5)
    for coin in coins:
        coin.rows["time"] += BEGIN - coin.rows["time"][0]
    for name in ("open", "high", "low", "close"):
        coins[0].rows[name][RELEASE:] *= 1.05
    return coins


def first_coin(market, **options):
    engine = Engine(Setup(EngineOptions(**options), ModelFolder(None).models, MINUTE))
    outcome = engine.process(CandleBatch.of(market, watermark=2**60))
    scores = outcome.scores
    own = scores.index == [name.endswith(market[0].symbol) for name in scores.owners].index(True)
    alerts = [event for event in outcome.events if isinstance(event, Alert)]
    return {name: column[own] for name, column in scores.readings[PRICE].items()}, alerts


def test_the_repaired_method_is_the_librarys(market):
    (columns, _), rows = first_coin(market, forecaster="baseline"), market[0].rows
    scored = PriceBaseline().update(rows["close"], steps=rows["time"] // MINUTE)
    assert release_minutes(rows["time"])[RELEASE]
    lookout = Lookout().update(scored["surprisal"], times=rows["time"])
    assert_array_equal(columns["p_lookout"], lookout)
    assert_array_equal(columns["p_scusum"], Scusum().update(scored["error"])["probability"])


@pytest.mark.parametrize("forecaster", ["baseline", "lstm"])
def test_published_lookout_is_conditional_and_knows_no_release_minutes(market, forecaster):
    repaired, published = (
        first_coin(market, forecaster=forecaster, method=method)[0]["p_lookout"]
        for method in ("repaired", "published")
    )
    usual = np.flatnonzero(repaired[:RELEASE] > 1e-3)
    assert_allclose(published[usual], np.minimum(20 * repaired[usual], 1))
    assert published[RELEASE] / 20 < repaired[RELEASE] / 10 < 0.01


def test_published_scusum_and_afca_give_flags_and_claim_no_rarity(market):
    columns, alerts = first_coin(market, method="published")
    flags = PublishedScusum().update(market[0].rows["close"])["anomaly"]
    assert_array_equal(columns["p_scusum"] == FLAGGED, flags)
    ranked = columns["p_afca"][~np.isnan(columns["p_afca"])]
    assert set(ranked) == {FLAGGED, 1}
    assert np.mean(ranked == FLAGGED) == pytest.approx(0.01, abs=0.007)
    own = [alert for alert in alerts if alert.kind in ("sudden", "sustained", "own_move")]
    assert {alert.detector for alert in own} >= {"scusum", "afca"}
    assert not any("once in" in alert.message or "Rarer" in alert.message for alert in own)
