"""One window beside calm traffic, for finding the signature of each key that fires in it."""

from collections.abc import Collection
from statistics import median

import numpy as np

from stream_agents.alerts import Signature
from stream_agents.config.model import Rule
from stream_agents.engine.signature.calm import Stretch
from stream_agents.engine.signature.sample import EventSample
from stream_agents.engine.signature.sampler import Sampler
from stream_agents.engine.signature.search import Search
from stream_agents.events.batch import Mask, Rows
from stream_agents.events.values.addresses import Addresses, Range, RangeSet, parse_range
from stream_agents.events.values.columns import encode

_LEAST_EXCESS = {"count": 0.1, "distinct": 0.1, "sum": 0.1}
_OTHER_LEAST_EXCESS = 0.5
"""A rule can fire with no more events than usual. This share of its events is then taken for the excess."""
_FLOOD_SHARE = 0.05


class Comparison:
    """`sample` is of the `covered_ms` of the window that have passed."""

    def __init__(
        self, rule: Rule, sampler: Sampler, sample: EventSample, covered_ms: int, calm: list[Stretch]
    ) -> None:
        self._rule, self._sample, self._covered_ms, self._calm = rule, sample, covered_ms, calm
        self._of_column = sampler.of_column
        self._search = Search(sampler.fields, sample, [stretch.sample for stretch in calm])

    def signature(self, key: str) -> Signature | None:
        population = np.flatnonzero(of_keys(self._rule, self._sample, [key]))
        rows = self._without_floods(population) if self._of_column is not None else population
        if not len(rows):
            return None
        ordinary = min(1, self._usual_rate(key) * self._covered_ms * self._sample.rate / len(rows))
        return self._search.find(
            rows, ordinary, _LEAST_EXCESS.get(self._rule.measure, _OTHER_LEAST_EXCESS), population
        )

    def _without_floods(self, rows: Rows) -> Rows:
        """A value that floods the window adds only 1 to a distinct count, so it did not fire the rule."""
        _, codes = encode(self._sample.values[rows, self._of_column].tolist())
        counts = np.bincount(codes)
        return rows[counts[codes] <= _FLOOD_SHARE * len(rows)] if len(counts) > 2 / _FLOOD_SHARE else rows

    def _usual_rate(self, key: str) -> float:
        """A key's events a millisecond. It is a median, which the first windows of an attack cannot move."""
        return median(
            float(of_keys(self._rule, stretch.sample, [key]).mean())
            * stretch.pane.events
            / stretch.covered_ms
            for stretch in self._calm
        )


def of_keys(rule: Rule, sample: EventSample, keys: Collection[str]) -> Mask:
    """Which sampled events are these keys'. With `networks`, a key may be a range of addresses."""
    if not rule.by:
        return np.full(len(sample.values), bool(keys))
    own = sample.values[:, -1].tolist()
    found = np.fromiter(map({key.encode() for key in keys}.__contains__, own), np.bool_, len(own))
    if rule.networks and (ranges := [span for key in keys if (span := _network(key))]):
        found |= RangeSet.of(ranges).holds(Addresses.among(list(map(bytes.decode, own))), len(own))
    return found


def _network(key: str) -> Range | None:
    try:
        return parse_range(key)
    except ValueError:  # A client's field may be text that only looks like a network.
        return None
