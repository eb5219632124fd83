import asyncio
import copy

import pytest

from tests.faults import deployments
from tests.faults.run import run
from tests.faults.verifier import verify
from tests.service.running import START, eventful_market

PLAY = {"start": START, "warm_up_days": 1, "lease_seconds": 2}


@pytest.fixture(scope="module")
def quiet(tmp_path_factory):
    folder = tmp_path_factory.mktemp("faults") / "quiet"
    return asyncio.run(run(deployments.embedded, folder, eventful_market(), speed=6000, **PLAY))[0]


@pytest.mark.parametrize(
    ("deployment", "speed"),
    [
        ("embedded", 1800),
        ("one_server", 1500),
        ("cluster", 700),
        ("sentinel", 2400),
        ("partition", 2400),
    ],
)
async def test_faults_change_no_result(quiet, tmp_path, deployment, speed):
    deploy = deployments.DEPLOYMENTS[deployment]
    faulty, faults, _ = await run(
        deploy, tmp_path / "faulty", eventful_market(), speed=speed, seed=1, **PLAY
    )
    assert faults.total() > 1
    assert verify(quiet, faulty)["equal forecasts"] == 12


@pytest.mark.parametrize(
    ("spoil", "complaint"),
    [
        (lambda run: run.alerts.append(run.alerts[0]), "repeated"),
        (lambda run: run.alerts.clear(), "alerts differ"),
        (lambda run: run.forecasts.popitem(), "forecasts differ"),
        (lambda run: next(iter(run.histories.values())).pop(5), "another history"),
        (lambda run: run.heard.clear(), "missed"),
    ],
)
def test_the_verifier_notices(quiet, spoil, complaint):
    spoiled = copy.deepcopy(quiet)
    spoil(spoiled)
    with pytest.raises(AssertionError, match=complaint):
        verify(quiet, spoiled)
