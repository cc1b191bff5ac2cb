import pytest

from tests.kafka.harness import Rig


@pytest.fixture
def rig(bootstrap, tmp_path):
    rig = Rig(bootstrap, tmp_path)
    yield rig
    rig.close()
