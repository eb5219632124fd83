import pytest

from tests.service.notify.receiver import receiving


@pytest.fixture
def receiver():
    with receiving() as server:
        yield server
