"""Events written in a rule test: "this one, 2,000 times in 30s"."""

import heapq
import ipaddress
import re
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from itertools import islice
from operator import itemgetter
from typing import Any
from zoneinfo import ZoneInfo

from stream_agents.config.input import DerivedField, InputConfig
from stream_agents.config.log_formats.layout import layouts
from stream_agents.config.node import Node
from stream_agents.events.batch import Events
from stream_agents.events.decoder import Decoder
from stream_agents.events.formats import FORMATS
from stream_agents.events.values.fields import derived_fields

START_MS = 1_767_225_600_000
"""2026-01-01T00:00:00Z. Every window that divides a day, or is a week, begins here."""
MAX_COUNT = 10_000_000

_BATCH_EVENTS = 10_000
_LOG_TIME = "%d/%b/%Y:%H:%M:%S %z"
_PLACEHOLDER = re.compile(r"\{([\w.@-]+)\}")
_RANGE = re.compile(r"([0-9]{1,18})\.\.([0-9]{1,18})")


@dataclass(frozen=True)
class Repeat:
    node: Node
    event: str | dict[str, Any]
    count: int
    at_ms: int
    over_ms: int
    vary: Mapping[str, Callable[[int], str]]
    write_time: Callable[[int], str]

    def __iter__(self) -> Iterator[tuple[int, Any, Node]]:
        for n in range(self.count):
            ms = START_MS + self.at_ms + n * self.over_ms // self.count
            values = {"time": self.write_time(ms)} | {name: nth(n) for name, nth in self.vary.items()}
            yield ms, _filled(self.event, values), self.node


def read_repeat(node: Node, input: InputConfig) -> Repeat:
    options = node.options(("event", "count", "at", "over", "vary"), required=("event",))
    event = _plain(options["event"])
    if not isinstance(event, str | dict):
        raise options["event"].must_be("a mapping of fields, or a line in the input's format")
    vary = options["vary"].entries() if "vary" in options else {}
    used = set(_PLACEHOLDER.findall(repr(event)))
    derived = derived_fields(input)
    time = input.time or FORMATS[input.format].time
    if isinstance(event, dict):
        event |= {name: f"{{{name}}}" for name in vary if name not in used}
        for name in event:
            if (source := derived.get(name, DerivedField(name)).source) != name:
                raise node.error(f"{name!r} is derived from {source!r}, so give the event {source!r} instead")
        if time:
            event.setdefault(derived.get(time, DerivedField(time)).source, "{time}")
    elif unused := [name for name in vary if name not in used]:
        raise vary[unused[0]].error(f"the event has no {{{unused[0]}}} to vary")
    if time and "{time}" not in repr(event):
        node.refuse(("at", "over"), "would do nothing; write {time} in the event, in place of its time")
    return Repeat(
        node,
        event,
        options["count"].integer(1, MAX_COUNT) if "count" in options else 1,
        options["at"].duration() if "at" in options else 0,
        options["over"].duration() if "over" in options else 0,
        {name: _series(values) for name, values in vary.items()},
        _time_writer(input),
    )


def batches(repeats: list[Repeat], decoder: Decoder) -> Iterator[Events]:
    """In order of time. An unreadable event is an error, since a test of calm would pass on it."""
    merged = heapq.merge(*repeats, key=itemgetter(0))
    while batch := list(islice(merged, _BATCH_EVENTS)):
        times, items, nodes = zip(*batch, strict=True)
        events = decoder.objects(items, times)
        if events.unreadable:
            position, reason, _ = events.unreadable[0]
            raise nodes[position].error(f"this event cannot be read: {reason}")
        yield events


def _plain(node: Node) -> Any:
    if isinstance(node.value, dict):
        return {name: _plain(each) for name, each in node.value.items()}
    return list(map(_plain, node.value)) if isinstance(node.value, list) else node.value


def _filled(event: Any, values: Mapping[str, str]) -> Any:
    """Braces around any other word stay, since JSON and URLs have their own."""
    if isinstance(event, str):
        return _PLACEHOLDER.sub(lambda match: values.get(match[1], match[0]), event)
    if isinstance(event, dict):
        return {name: _filled(each, values) for name, each in event.items()}
    return [_filled(each, values) for each in event] if isinstance(event, list) else event


def _series(node: Node) -> Callable[[int], str]:
    """The value for the nth event. Each series starts again when it runs out."""
    if isinstance(node.value, list):
        texts = node.texts()
        return lambda n: texts[n % len(texts)]
    if (match := _RANGE.fullmatch(node.text())) and (numbers := range(int(match[1]), int(match[2]) + 1)):
        return lambda n: str(numbers[n % len(numbers)])
    try:
        network = ipaddress.ip_network(node.text())
    except ValueError:
        raise node.must_be("a list, a range such as 1..500, or a network such as 192.0.2.0/24") from None
    return lambda n: str(network[n % network.num_addresses])


def _time_writer(input: InputConfig) -> Callable[[int], str]:
    variables = layouts(input.log_format)[0].variables if input.log_format else ("time_local",)
    is_local = input.format == "access-log" and "time_local" in variables
    form = input.time_format or (_LOG_TIME if is_local else None)
    zone, epoch = ZoneInfo(input.timezone), datetime.fromtimestamp(0, UTC)

    def write(ms: int) -> str:
        if "msec" in variables and not form:
            return f"{ms / 1000:.3f}"
        when = epoch + timedelta(milliseconds=ms)
        return when.astimezone(zone).strftime(form) if form else when.isoformat(timespec="milliseconds")

    return write
