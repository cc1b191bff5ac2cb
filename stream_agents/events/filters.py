"""A rule's `where`."""

from collections.abc import Callable, Iterator, Sequence

import numpy as np

from stream_agents.config.input import Condition, InputConfig
from stream_agents.events.batch import MISSING, Events, Mask
from stream_agents.events.formats.regex import compile_pattern
from stream_agents.events.lists.value_sets import InlineList, WatchedFile
from stream_agents.events.values.fields import derived_field

Test = Callable[[Events], Mask]


def text_fields(conditions: Sequence[Condition]) -> set[str]:
    return {
        c.field
        for c in _with_negated(conditions)
        if any(test is not None for test in (c.one_of, c.prefix, c.matches, c.listed_in))
    }


def number_fields(conditions: Sequence[Condition]) -> set[str]:
    return {c.field for c in _with_negated(conditions) if c.above is not None or c.below is not None}


def _with_negated(conditions: Sequence[Condition]) -> Iterator[Condition]:
    for condition in conditions:
        yield condition
        if condition.negated:
            yield from _with_negated([condition.negated])


class Where:
    """Tests that must all hold. Each is run once for each distinct value in a batch."""

    def __init__(self, conditions: Sequence[Condition], input: InputConfig, seed: int) -> None:
        self._input = input
        self._seed = seed
        self._texts, self._numbers = text_fields(conditions), number_fields(conditions)
        self._files: list[WatchedFile] = []
        self._tests = [test for condition in conditions for test in self._compile(condition)]

    def usable(self, events: Events) -> Mask:
        """The events that have every field which is tested."""
        found = np.ones(len(events.times), bool)
        for name in self._texts:
            found &= events.text(name).codes != MISSING
        for name in self._numbers:
            found &= ~np.isnan(events.numbers(name))
        return found

    def matches(self, events: Events) -> Mask:
        """An event that lacks a field matches no test of it, not even `not`."""
        return self.usable(events) & _all(self._tests, events)

    def reload(self) -> None:
        """Pick up the `listed_in` files that have changed. It may be called from another thread."""
        for file in self._files:
            file.reload()

    def max_bytes(self) -> int:
        return sum(file.current.max_bytes() for file in self._files)

    def _compile(self, condition: Condition) -> Iterator[Test]:
        name = condition.field
        if condition.one_of is not None:
            yield InlineList(self._input, name, condition.one_of, self._seed).matches
        if condition.listed_in is not None:
            file = WatchedFile(condition.listed_in, derived_field(self._input, name), self._seed)
            self._files.append(file)
            yield lambda events: file.current.matches(events)
        if (prefixes := condition.prefix) is not None:
            if derived_field(self._input, name).lowercase:
                prefixes = tuple(prefix.lower() for prefix in prefixes)
            yield _by_value(name, lambda value: value.startswith(prefixes))
        if condition.matches is not None:
            pattern = compile_pattern(condition.matches)
            yield _by_value(name, lambda value: pattern.search(value.encode()) is not None)
        if (above := condition.above) is not None:
            yield lambda events: events.numbers(name) > above
        if (below := condition.below) is not None:
            yield lambda events: events.numbers(name) < below
        if condition.negated is not None:
            tests = list(self._compile(condition.negated))
            yield lambda events: ~_all(tests, events)


def _all(tests: Sequence[Test], events: Events) -> Mask:
    found = np.ones(len(events.times), bool)
    for test in tests:
        found &= test(events)
    return found


def _by_value(name: str, holds: Callable[[str], bool]) -> Test:
    def test(events: Events) -> Mask:
        column = events.text(name)
        return column.spread(np.fromiter(map(holds, column.values), bool, len(column.values)))

    return test
