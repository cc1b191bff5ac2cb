"""Replay: the workers' engine over files or objects, with no broker."""

import logging
from collections.abc import Callable, Iterable, Iterator
from itertools import chain, islice
from os import PathLike, fspath
from typing import Any

from stream_agents import text
from stream_agents.engine.pipeline import Pipeline
from stream_agents.engine.plan import Plan
from stream_agents.engine.referee import Output
from stream_agents.engine.tally import Reject, Tally
from stream_agents.errors import InputError
from stream_agents.events.batch import Events
from stream_agents.events.files import read_files

log = logging.getLogger(__name__)

_BATCH_EVENTS = 10_000
_SHOWN_REJECTS = 3


class Replay:
    """One run. `results` asks for window results as well as alerts; `progress` is told of bytes read."""

    def __init__(
        self,
        plan: Plan,
        *,
        results: bool = False,
        rate: float | None = None,
        progress: Callable[[int], None] | None = None,
    ) -> None:
        self._plan = plan
        self._rate = rate
        self._progress = progress
        self._pipeline = Pipeline(plan, {"": 1}, results=results)
        self._shown = {"late": 0, "rejected": 0}

    @property
    def tally(self) -> Tally:
        return self._pipeline.tally

    def read(self, source: str | PathLike[str] | Iterable[Any]) -> Iterator[Output]:
        """A damaged file gives all that it holds before InputError is raised."""
        try:
            for events in self._batches(source):
                output, rejects = self._pipeline.feed("", 0, events)
                self._show(rejects)
                yield self._warned(output)
        except InputError:
            yield from self._finish()
            raise
        yield from self._finish()

    def _batches(self, source: str | PathLike[str] | Iterable[Any]) -> Iterator[Events]:
        items = iter([source] if isinstance(source, str | PathLike) else source)
        first = list(islice(items, 1))
        items = chain(first, items)
        if first and isinstance(first[0], str | PathLike):
            paths = list(map(fspath, items))
            return read_files(paths, self._plan.decoder, rate=self._rate, progress=self._progress)
        return self._objects(items)

    def _objects(self, items: Iterator[Any]) -> Iterator[Events]:
        given = 0
        while batch := list(islice(items, _BATCH_EVENTS)):
            numbers = range(given, given + len(batch))
            events = self._plan.decoder.objects(
                batch, [int(n * 1000 / self._rate) for n in numbers] if self._rate else None
            )
            events.positions = events.positions + given + 1
            events.unreadable = [bad._replace(position=bad.position + given + 1) for bad in events.unreadable]
            given += len(batch)
            yield events

    def _finish(self) -> Iterator[Output]:
        yield self._warned(self._pipeline.finish())
        for warning in (*self.tally.warnings(), *self._plan.blind_rules().values()):
            log.warning("%s", warning)

    def _warned(self, output: Output) -> Output:
        for warning in output.warnings:
            log.warning("%s", warning)
        return output

    def _show(self, rejects: list[Reject]) -> None:
        for reject in rejects:
            if self._shown[reject.outcome] < _SHOWN_REJECTS:
                self._shown[reject.outcome] += 1
                where = f"{reject.source}:{reject.position}" if reject.source else f"event {reject.position}"
                log.warning("%s: %s", where, text.printable(reject.reason, 400))
