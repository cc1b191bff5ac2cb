"""The messages of the partials topic. An evaluator's output depends on them and their order alone."""

from typing import Generic, TypeVar, cast

import msgspec

from stream_agents.engine import stored
from stream_agents.engine.pane import Pane, StoredPane
from stream_agents.engine.plan import Plan

P = TypeVar("P")


def source_name(topic: str, partition: int) -> str:
    return f"{topic}:{partition}"


class Stray(msgspec.Struct, array_like=True):
    """A preview of one pane's events that came late, or from a clock that is ahead."""

    question: str
    start: int
    late: bool
    first_offset: int
    next_offset: int
    """It holds all such events between these offsets. Two strays of a pane add up only if those are apart."""
    at: int
    """The partition's watermark when they came."""
    pane: StoredPane


class Partial(msgspec.Struct, Generic[P], tag="partial"):
    """One input partition's news for one evaluator."""

    source: str
    offset: int
    """The input offset that every pane here is complete through."""
    since: int
    through: int
    """`panes` has every pane of this source that ends in `(since, through]`."""
    clock: int
    caught_up: bool
    first: int
    """The time of the source's first event."""
    topics: dict[str, int]
    """The input topics, with their partition counts. Each of those partitions holds windows open."""
    blind_until: dict[str, int]
    """For each question that the source answers, a time before which it may have missed events."""
    panes: dict[str, dict[int, P]]
    """Closed panes, by question and start."""
    previews: dict[str, dict[int, P]]
    """Small stand-ins for open panes, which may be lost without harm."""
    strays: list[Stray] = []
    restarts: int = 0
    """How often the source's clock has come back. Only then does `through` go down."""


class Whitelisted(msgspec.Struct, tag="pardon"):
    """A key with an open incident has been whitelisted."""

    rule: str
    key: str
    incident: str


def encode(message: Partial[Pane] | Whitelisted) -> bytes:
    if isinstance(message, Whitelisted):
        return stored.pack(message)
    panes, previews = (
        {question: {start: pane.store() for start, pane in panes.items()} for question, panes in part.items()}
        for part in (message.panes, message.previews)
    )
    return stored.pack(msgspec.structs.replace(message, panes=panes, previews=previews))


def decode(data: bytes, plan: Plan) -> Partial[Pane] | Whitelisted:
    """Panes of questions that this plan does not ask are left out."""
    message: Partial[StoredPane] | Whitelisted = stored.unpack(data, Partial[StoredPane] | Whitelisted)  # type: ignore[arg-type]
    if isinstance(message, Whitelisted):
        return message
    panes, previews = (load_panes(part, plan) for part in (message.panes, message.previews))
    return cast(Partial[Pane], msgspec.structs.replace(message, panes=panes, previews=previews))


def load_panes(panes: dict[str, dict[int, StoredPane]], plan: Plan) -> dict[str, dict[int, Pane]]:
    return {
        question.id: {
            start: Pane(question.measure, events, None, data)
            for start, (events, data) in panes[question.id].items()
        }
        for question in plan.questions.values()
        if question.id in panes
    }
