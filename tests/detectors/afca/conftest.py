import pytest

from tickwatch.detectors.afca import Afca
from tickwatch.detectors.models import pretrained


@pytest.fixture(scope="session")
def afca():
    return Afca(pretrained("afca-1m"))
