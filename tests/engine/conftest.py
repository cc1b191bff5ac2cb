import pytest

from tests.engine.rig import Replayed, plan_for


@pytest.fixture
def run(tmp_path):
    return lambda rules, events, **input: Replayed(plan_for(tmp_path, rules, **input), events)
