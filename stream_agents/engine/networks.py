"""`networks`: a measure by address that also totals each address's networks, in a second sketch.

The first sketch would not do. A flood that never uses an address twice leaves no key in it to add up.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, cast

import numpy as np

from stream_agents.config.model import Config, Rule
from stream_agents.config.networks import NetworkSettings
from stream_agents.engine.measures.base import PREVIEW_KEYS, AnyMeasure, Measure, Reading
from stream_agents.engine.measures.common import Passed
from stream_agents.engine.measures.stored import SummaryCodec
from stream_agents.engine.measures.table import OptionError, build_measure
from stream_agents.events.batch import MISSING, Column, Events, Mask, Rows
from stream_agents.events.values.addresses import Addresses
from stream_agents.events.values.fields import derived_field, without_prefix

Both = tuple[Any, Any]
"""A summary by address, and one by network. A preview has None for the second."""

_FORMAT = SummaryCodec(tuple[bytes, bytes | None])
NETWORK_KEY_BYTES = 44
"""No address or range is longer."""


class NetworkReading(Passed):
    """The results by address, with those by network beside them."""

    def __init__(self, addresses: Reading, networks: Reading | None) -> None:
        super().__init__(addresses)
        self.addresses, self.networks = addresses, networks

    def margin(self, limit: float) -> float:
        return max(super().margin(limit), self.networks.margin(limit) if self.networks else 0)


class WithNetworks(Measure[Both]):
    def __init__(self, addresses: AnyMeasure, settings: NetworkSettings, rule: Rule, config: Config) -> None:
        field = derived_field(config.input, rule.by[0])
        if field != without_prefix(field):
            raise OptionError("networks", "'networks' needs whole addresses, and this field has a 'prefix'")
        self.sketch, self.accuracy, self.grows = addresses.sketch, addresses.accuracy, addresses.grows
        self._addresses = addresses
        plain = Rule(rule.name, rule.measure, rule.window_ms, rule.slide_ms, rule.of, rule.by)
        sized = replace(plain, sketch=rule.sketch, error=rule.error, max_keys=rule.max_keys)
        self._networks = build_measure(sized, config.seed)
        self._field = field
        self._settings = settings

    def definition(self) -> tuple[str | int | float, ...]:
        return *self._addresses.definition(), "v4", *self._settings.v4, "v6", *self._settings.v6

    def max_bytes(self, key_bytes: int) -> int:
        return self._addresses.max_bytes(key_bytes) + self._networks.max_bytes(NETWORK_KEY_BYTES)

    def usable(self, events: Events) -> Mask:
        return self._addresses.usable(events)

    def empty(self) -> Both:
        return self._addresses.empty(), self._networks.empty()

    def update(self, events: Events, rows: Rows, spans: Sequence[tuple[Both, int, int]]) -> None:
        self._addresses.update(events, rows, [(both[0], start, stop) for both, start, stop in spans])
        for version, prefix in _levels(events.column_addresses(self._field), self._settings):
            keys = events.column_networks(self._field, version, prefix)
            inside = keys.codes[rows] != MISSING
            before = np.concatenate([[0], np.cumsum(inside)]).item
            parts = [(both[1], before(start), before(stop)) for both, start, stop in spans]
            parts = [part for part in parts if part[1] < part[2]]
            self._networks.update(cast(Events, _Rekeyed(events, keys)), rows[inside], parts)

    def merge(self, parts: Sequence[Both]) -> Both:
        addresses, networks = zip(*parts, strict=True)
        whole = all(part is not None for part in networks)
        return self._addresses.merge(addresses), self._networks.merge(networks) if whole else None

    def read(self, summary: Both, before: Both | None = None) -> Reading:
        addresses, networks = summary
        by_network = None if networks is None else self._networks.read(networks)
        return NetworkReading(self._addresses.read(addresses), by_network)

    def preview(self, summary: Both, size: int = PREVIEW_KEYS) -> Both:
        return self._addresses.preview(summary[0], size), None

    def dumps(self, summary: Both) -> bytes:
        addresses, networks = summary
        by_network = None if networks is None else self._networks.dumps(networks)
        return _FORMAT.dumps((self._addresses.dumps(addresses), by_network))

    def loads(self, data: bytes) -> Both:
        addresses, networks = _FORMAT.loads(data)
        return self._addresses.loads(addresses), None if networks is None else self._networks.loads(networks)


class _Rekeyed:
    """The same events, with another column as their key."""

    def __init__(self, events: Events, keys: Column) -> None:
        self._events = events
        self.keys: Callable[[tuple[str, ...]], Column] = lambda fields: keys

    def __getattr__(self, name: str) -> Any:
        return getattr(self._events, name)


def _levels(addresses: Addresses, settings: NetworkSettings) -> list[tuple[int, int]]:
    """Each IP version and prefix length that these addresses have networks of."""
    versions = ((4, settings.v4, addresses.v4), (6, settings.v6, addresses.v6))
    return [(version, prefix) for version, prefixes, found in versions if len(found) for prefix in prefixes]
