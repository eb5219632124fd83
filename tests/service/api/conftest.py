import numpy as np
import pytest

from tests.service.running import running


@pytest.fixture
async def service(tmp_path):
    async with running(tmp_path) as started:
        yield started


@pytest.fixture
def spiky():
    """Noise with ten wild values, far enough apart to be an incident each."""
    values = np.random.default_rng(0).normal(100, 1, 3000)
    values[1000::200] += 40 * 1.5 ** np.arange(10) * (-1) ** np.arange(10)
    return values
