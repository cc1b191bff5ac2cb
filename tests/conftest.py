from pathlib import Path

import pytest

from stream_agents.local_kafka.broker import MissingToolError, broker_address
from tests.system_tools import unavailable


@pytest.fixture(scope="session")
def bootstrap(request):
    """The address of a real broker that all tests share, so each test must name its own topics."""
    if shared := getattr(request.config, "workerinput", {}).get("bootstrap"):  # see tests/parallel.py
        yield shared
    else:
        with broker_address() as address:
            yield address


@pytest.fixture(scope="session")
def shared_data():
    """The folder of public logs beside the repository."""
    folder = Path(__file__).resolve().parents[2] / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("no ../shared/data beside the repository")
    return folder


@pytest.hookimpl(wrapper=True)
def pytest_runtest_setup():
    """A broker that lacks Java or Maven counts as any other missing tool."""
    try:
        return (yield)
    except MissingToolError as error:
        unavailable(str(error))


pytest_runtest_call = pytest_runtest_setup
