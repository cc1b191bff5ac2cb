"""What a rule remembers of its calm windows: a small sample for each of a few stretches of time."""

from typing import NamedTuple

import msgspec

from stream_agents.engine.measures.base import AnyMeasure
from stream_agents.engine.pane import Pane, StoredPane
from stream_agents.engine.signature.sample import EventSample
from stream_agents.engine.signature.sampler import Sampler

STRETCHES = 16
STRETCH_SIZE = 400
_KEPT_MS = 30 * 60_000
"""Short windows are joined into longer stretches, until all of them together cover this long."""
_ENOUGH_EVENTS = 2_000
"""In a quiet stream, older stretches are kept until the newer ones hold this many events."""


class Stretch(NamedTuple):
    end: int
    covered_ms: int
    pane: Pane

    @property
    def sample(self) -> EventSample:
        sample: EventSample = self.pane.summary
        return sample


class CalmState(msgspec.Struct):
    question: str = ""
    """The id of the sample's question. When `explain` is edited, the stretches no longer fit."""
    stretches: list[tuple[int, int, StoredPane]] = []


class CalmTraffic:
    def __init__(self, sampler: Sampler, question: str, state: CalmState | None) -> None:
        self._sampler, self._question = sampler, question
        stored = state.stretches if state and state.question == question else []
        self._stretches = [Stretch(end, ms, Pane.load(sampler, pane)) for end, ms, pane in stored]
        """Oldest first."""

    def learn(self, end: int, covered_ms: int, sample: EventSample) -> None:
        stretches = self._stretches
        stretches.append(self.stretch(end, covered_ms, [sample]))
        if len(stretches) <= STRETCHES:
            return
        newer = stretches[1:]
        if (
            sum(s.covered_ms for s in newer) >= _KEPT_MS
            and sum(s.pane.events for s in newer) >= _ENOUGH_EVENTS
        ):
            del stretches[0]
            return
        # The newest few stay short, so that the start of an attack can be told from what came before it.
        place = min(range(STRETCHES - 4), key=lambda n: stretches[n].covered_ms + stretches[n + 1].covered_ms)
        first, second = stretches[place : place + 2]
        both = self.stretch(second.end, first.covered_ms + second.covered_ms, [first.sample, second.sample])
        stretches[place : place + 2] = [both]

    def before(self, time: int) -> list[Stretch]:
        return [stretch for stretch in self._stretches if stretch.end <= time]

    def save(self) -> CalmState:
        return CalmState(self._question, [(end, ms, pane.store()) for end, ms, pane in self._stretches])

    def stretch(self, end: int, covered_ms: int, samples: list[EventSample]) -> Stretch:
        sample = EventSample.merged(samples, STRETCH_SIZE)
        sample.per_value = sample.per_value and sample.per_value.redrawn(end)
        return Stretch(end, covered_ms, Pane(self._sampler, sample.events, sample))


def max_bytes(sampler: AnyMeasure) -> int:
    assert isinstance(sampler, Sampler)
    return STRETCHES * sampler.sample_bytes(STRETCH_SIZE)
