"""The detector in docs/architecture.md, added as that page says, in a running service."""

import re
from pathlib import Path

import numpy as np

from tests.service.running import PRICE, START, eventful_market, running, simulator_of
from tickwatch.service.engine import stages
from tickwatch.service.schema.ticks import MINUTE
from tickwatch.service.schema.times import iso

PAGE = Path(__file__).parents[3] / "docs" / "architecture.md"


async def test_one_module_and_one_line_give_alerts_history_and_a_track_record(
    tmp_path, monkeypatch
):
    market, module = eventful_market(1), {}
    rows = market[0].rows
    rows["open"] *= np.random.default_rng(0).lognormal(0, 1e-4, len(rows))
    rows["open"][rows["time"] == START] *= 0.95
    async with simulator_of(market) as simulator:
        async with running(tmp_path, simulator) as service:
            await service.warm()

        exec(re.search(r"```python\n(.*?)```", PAGE.read_text(), re.DOTALL)[1], module)
        monkeypatch.setattr(stages, "STAGES", [*stages.STAGES, module["OpeningGap"]])
        simulator.clock.advance(MINUTE + 30_000)
        async with running(tmp_path, simulator) as service:
            await service.scored_through(START)
            (alert,) = (a for a in await service.alerts() if a["kind"] == "opening_gap")
            *_, before, last = (await service.get(f"/v1/series/{PRICE}/history"))["items"]
            record = await service.get(f"/v1/series/{PRICE}/calibration")
    assert (alert["time"], alert["direction"]) == (iso(START), "down")
    assert "opened -5.0% from its last close" in alert["message"]
    assert before["p_gap"] is None
    assert last["p_gap"] < 1e-5
    assert record["alert_rates"]["gap"][-1]["count"] == 1
