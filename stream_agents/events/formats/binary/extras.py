"""The error for a library that is not installed."""

from importlib import import_module

from stream_agents.errors import ConfigError


def require(module: str, extra: str, purpose: str) -> None:
    try:
        import_module(module)
    except ImportError as error:
        raise ConfigError(
            f"{purpose} needs a library that is not installed ({error}). "
            f"Install it with: pip install 'stream-agents[{extra}]'"
        ) from None
