"""Sketches of a few values, written to bytes and merged from bytes with no object for each.

A sparse stream has a pane for almost every event, and the objects would be most of its cost.
"""

from collections.abc import Iterable, Sequence
from typing import TypeVar

from stream_agents.sketches.base import EXACT_UP_TO
from stream_agents.sketches.distinct import DistinctSketch
from stream_agents.sketches.frequent import SURELY_FIT, FrequentSketch

F = TypeVar("F", bound=FrequentSketch)
D = TypeVar("D", bound=DistinctSketch)

TINY = SURELY_FIT
"""The most values in one such sketch."""

Spans = Iterable[tuple[int, int]]


def counts_to_bytes(model: FrequentSketch, keys: Sequence[str], spans: Spans) -> list[bytes]:
    """For each span of `keys`, what `to_bytes` gives for an empty sketch that has counted them."""
    _, unseen, _, *rest = model.empty()._state()
    stored = []
    for start, stop in spans:
        counts: dict[str, int] = {}
        for key in keys[start:stop]:
            counts[key] = counts[key] + 1 if key in counts else 1
        stored.append(model._bytes_of((stop - start, unseen, counts, *rest)))
    return stored


def hashes_to_bytes(model: DistinctSketch, hashes: Sequence[int], spans: Spans) -> list[bytes]:
    """The same for a distinct count."""
    return [model._bytes_of((sorted(set(hashes[start:stop])), None)) for start, stop in spans]


def merged_counts(model: F, stored: Iterable[bytes]) -> F | None:
    """Their merge. None if it is not as small as it seemed, or if any is damaged."""
    sketch = model.empty()
    counts = sketch._few
    for data in stored:
        if not (state := model._state_in(data)) or state[3] is not None:
            return None
        sketch._total += state[0]
        for key, count in state[2].items():
            counts[key] = counts[key] + count if key in counts else count
    if len(counts) > EXACT_UP_TO:
        return None
    sketch._drain()
    return sketch


def merged_hashes(model: D, stored: Iterable[bytes]) -> D | None:
    """The same for a distinct count."""
    sketch = model.empty()
    for data in stored:
        if not (state := model._state_in(data)) or state[1] is not None:
            return None
        sketch._seen.update(state[0])
    return sketch if len(sketch._seen) <= EXACT_UP_TO else None
