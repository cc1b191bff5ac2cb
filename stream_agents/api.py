"""The public functions. Each imports what it needs when it is called: importing Faust reads `sys.argv`."""

from collections.abc import AsyncGenerator, Iterable, Iterator, Mapping
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

from stream_agents.alerts import Alert
from stream_agents.config import load
from stream_agents.config.model import Config

if TYPE_CHECKING:
    import faust

FilePath = str | PathLike[str]


def load_config(path: FilePath) -> Config:
    """Read a config file. Raises ValueError, with the file and line, if anything in it is wrong."""
    from stream_agents.engine.plan import check_rules

    config = load.load_config(Path(path))
    check_rules(config)
    return config


def _config(config: Config | FilePath) -> Config:
    return config if isinstance(config, Config) else load_config(config)


def replay(
    config: Config | FilePath,
    source: FilePath | Iterable[FilePath] | Iterable[Mapping[str, Any] | bytes],
    *,
    rate: float | None = None,
) -> Iterator[Alert]:
    """Run the rules with no broker, and yield the alerts.

    `source` is a file, several files, or events: mappings of fields, or bytes in the input's format.
    `rate` gives a time, in events a second, to events that have none.
    """
    from stream_agents.engine.plan import Plan
    from stream_agents.offline import Replay

    run = Replay(Plan(_config(config)), rate=rate)
    return (alert for output in run.read(source) for alert in output.alerts)


def subscribe(
    config: Config | FilePath, *, from_beginning: bool = False, group: str | None = None
) -> AsyncGenerator[Alert]:
    """Follow the alert topic.

    With `group`, an alert is committed when the next one is asked for, and a later call goes on from there.
    """
    from stream_agents.kafka.clients.subscription import follow_alerts

    return follow_alerts(_config(config), from_beginning=from_beginning, group=group)


def create_app(config: Config | FilePath, **settings: Any) -> "faust.App":
    """The worker's Faust app, to which agents and tables can be added. `settings` are Faust's own."""
    from stream_agents.kafka.worker.app import WorkerApp

    return WorkerApp(_config(config), **settings)
