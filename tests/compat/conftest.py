import pytest

from tests.compat.builds import ROOT, TODAY, install_release
from tests.kafka.conftest import rig as rig


@pytest.fixture(scope="session")
def released():
    return install_release()


@pytest.fixture
def today(monkeypatch):
    monkeypatch.setenv("PYTHONPATH", str(ROOT))
    return TODAY
