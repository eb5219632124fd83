import gzip
import json
import re
from pathlib import Path

import pytest

from tests.processes import RedisServer
from tests.service.running import AHEAD, START, eventful_market, running, simulator_of
from tests.service.store.write_fixture import SETTINGS, medians, replies
from tickwatch.service.model_folder import load_model
from tickwatch.service.schema.ticks import MINUTE
from tickwatch.service.store.store import FORMAT

FIXTURES = [Path(__file__).parent / f"format-{number}" for number in range(1, FORMAT + 1)]
# A stage that came later starts from the stored history.
_FIRST = ("baseline", "lookout", "scusum", "sustained", "network", "selection", "afca", "general")
_SECOND = ("moves", "gaps", "spikes", "pumps", "pegs", "stuck-prices", "horizon")
STAGES_OF = {"format-1": _FIRST, "format-2": (*_FIRST, *_SECOND)}


def holds(reply, expected):
    """Later versions may add fields."""
    if isinstance(expected, dict):
        return all(name in reply and holds(reply[name], part) for name, part in expected.items())
    if isinstance(expected, list):
        return len(reply) == len(expected) and all(map(holds, reply, expected))
    return reply == expected


@pytest.mark.parametrize("fixture", FIXTURES, ids=lambda path: path.name)
async def test_a_released_store_opens_whole_and_carries_on(tmp_path, fixture, caplog):
    expected = json.loads(gzip.decompress((fixture / "expected.json.gz").read_bytes()))
    redis = RedisServer(tmp_path, config='save ""\n')
    dump = gzip.decompress((fixture / "dump.rdb.gz").read_bytes())
    (redis.log.parent / "dump.rdb").write_bytes(dump)
    with redis:
        async with running(tmp_path, redis_url=redis.url, **SETTINGS) as service:
            assert holds(await replies(service), expected["replies"])
            assert await medians(service) == pytest.approx(expected["medians"], rel=1e-3)
            (was_open,) = (await service.get("/v1/incidents", status="open", scope="market"))[
                "items"
            ]
        async with (
            simulator_of(eventful_market(5)) as simulator,
            running(tmp_path, simulator, redis_url=redis.url, **SETTINGS) as service,
        ):
            simulator.clock.advance(2 * AHEAD)
            await service.scored_through(START + AHEAD - MINUTE)
            assert (await service.get(f"/v1/incidents/{was_open['id']}"))["status"] == "resolved"
    assert not set(re.findall(r"Rebuilding ([\w-]+)", caplog.text)) & set(STAGES_OF[fixture.name])


def test_released_models_load():
    kinds = {load_model(path).network.card.kind for path in FIXTURES[0].glob("*.onnx")}
    assert kinds == {"candles", "values", "drift", "afca"}
