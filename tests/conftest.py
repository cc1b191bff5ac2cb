from pathlib import Path

import pytest

from stream_agents.local_kafka.broker import broker_address


@pytest.fixture(scope="session")
def bootstrap():
    """The address of a real broker that all tests share, so each test must name its own topics."""
    with broker_address() as address:
        yield address


@pytest.fixture(scope="session")
def shared_data():
    """The folder of public logs beside the repository."""
    folder = Path(__file__).resolve().parents[2] / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("no ../shared/data beside the repository")
    return folder
