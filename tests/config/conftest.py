import pytest

from stream_agents.config.load import load_config
from stream_agents.errors import ConfigError


@pytest.fixture
def load(tmp_path):
    """Loads text or bytes as a config, in a folder that also holds list.txt."""
    (tmp_path / "list.txt").write_text("192.0.2.1\n")

    def load(content):
        (tmp_path / "c.yaml").write_bytes(content if isinstance(content, bytes) else content.encode())
        return load_config(tmp_path / "c.yaml")

    return load


@pytest.fixture
def refusal(load, tmp_path):
    """The message for a bad config, from its line number on."""

    def refusal(content):
        with pytest.raises(ConfigError) as caught:
            load(content)
        assert str(caught.value).startswith(f"{tmp_path / 'c.yaml'}:")
        return str(caught.value).removeprefix(f"{tmp_path / 'c.yaml'}:")

    return refusal
