import os
from pathlib import Path

import numpy as np
import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def real_data():
    """The folder of real market data, which is not part of the repository."""
    folder = os.environ.get("TICKWATCH_TEST_DATA")
    if not folder:
        pytest.skip("set TICKWATCH_TEST_DATA to run the tests on real data")
    return Path(folder)


@pytest.fixture
def spiky():
    """Noise with ten wild values, far enough apart to be an incident each."""
    values = np.random.default_rng(0).normal(100, 1, 3000)
    values[1000::200] += 40 * 1.5 ** np.arange(10) * (-1) ** np.arange(10)
    return values
