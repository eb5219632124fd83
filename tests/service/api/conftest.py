import pytest

from tests.service.running import running


@pytest.fixture
async def service(tmp_path):
    async with running(tmp_path) as started:
        yield started
