"""Durations and times as options, written as a config writes them."""

from datetime import datetime
from pathlib import Path

import click

from stream_agents.config.node import Node
from stream_agents.errors import ConfigError
from stream_agents.wall import now_ms, to_ms


def _duration_ms(typed: str) -> int | None:
    try:
        return Node(typed, "it", Path(), 0).positive_duration()
    except ConfigError:
        return None


def duration(typed: str) -> int:
    """Milliseconds."""
    if (ms := _duration_ms(typed)) is None:
        raise click.BadParameter("it must be a duration, such as 90s, 2h or 7d")
    return ms


def moment(typed: str) -> int:
    """Milliseconds since the Unix epoch. A duration counts back from now, and a time with no zone is UTC."""
    if (ago := 0 if typed == "now" else _duration_ms(typed)) is not None:
        return now_ms() - ago
    try:
        when = datetime.fromisoformat(typed)
    except ValueError:
        raise click.BadParameter(
            "it must be `now`, a duration ago such as 2h, or a time such as 2026-01-05T10:00Z"
        ) from None
    return max(0, to_ms(when))
