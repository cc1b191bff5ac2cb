"""The table of formats."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import datetime

from yarl import URL

from stream_agents.alerts import Alert
from stream_agents.forward import alertmanager, slack, webhook


@dataclass(frozen=True)
class Destination:
    payload: Callable[[Alert], object]
    recognises: Callable[[URL], bool] = lambda url: False
    address: Callable[[URL], URL] = lambda url: url
    reminder: Callable[[Sequence[Alert], datetime], object] | None = None
    """For a receiver that lets alerts lapse: the payload that renews them, given the time by its clock."""


FORMATS = {
    "json": Destination(webhook.payload),
    "slack": Destination(slack.payload, slack.recognises),
    "alertmanager": Destination(
        alertmanager.payload, alertmanager.recognises, alertmanager.address, alertmanager.batch
    ),
}


def infer_format(url: URL) -> str:
    return next((name for name, format in FORMATS.items() if format.recognises(url)), "json")
