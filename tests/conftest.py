import os
from pathlib import Path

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
