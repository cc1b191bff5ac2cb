"""A pytest plugin for runs in several processes: they share one broker, and the slow files start first."""

from collections import Counter
from contextlib import ExitStack, suppress

import pytest

from stream_agents.local_kafka.broker import MissingToolError, broker_address

_ADDRESS = pytest.StashKey[str | None]()


@pytest.hookimpl(optionalhook=True)
def pytest_configure_node(node):
    """Runs in pytest-xdist's main process, once for each process that it starts."""
    config = node.config
    if _ADDRESS not in config.stash:
        config.stash[_ADDRESS] = None
        cleanup = ExitStack()
        config.add_cleanup(cleanup.close)
        with suppress(MissingToolError):  # each test that needs a broker then reports it
            config.stash[_ADDRESS] = cleanup.enter_context(broker_address())
    node.workerinput["bootstrap"] = config.stash[_ADDRESS]


def pytest_collection_modifyitems(config, items):
    """Files go to the processes whole and in this order. Tests on a broker take seconds, others far less."""
    if hasattr(config, "workerinput"):
        slow_tests = Counter(item.path for item in items if "bootstrap" in item.fixturenames)
        items.sort(key=lambda item: (-slow_tests[item.path], item.path))
