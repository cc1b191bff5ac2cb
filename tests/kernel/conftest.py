import os

import pytest

from stream_agents import kernel


@pytest.fixture(autouse=True)
def with_the_kernel(monkeypatch):
    if not kernel.built:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(
            "the kernel was not built: it needs a C compiler"
        )
    monkeypatch.setattr(kernel, "enabled", True)
