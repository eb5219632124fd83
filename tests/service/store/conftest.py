import pytest

from tests.processes import RedisServer
from tickwatch.service.store.store import Store


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    with RedisServer(tmp_path_factory.mktemp("redis"), config='save ""\n') as started:
        yield started


@pytest.fixture
async def store(server):
    """An empty store."""
    await server.ask("FLUSHALL")
    opened = await Store.open(server.url)
    yield opened
    await opened.close()
