"""Finding the signature: frequent combinations of values, each held against calm traffic.

The two tests are MacroBase's support and risk ratio (Bailis et al. 2017).
"""

from collections.abc import Iterator, Sequence
from functools import lru_cache

import numpy as np

from stream_agents.alerts import Share, Signature
from stream_agents.engine.signature.sample import EventSample
from stream_agents.engine.signature.sampler import NO_VALUE
from stream_agents.engine.signature.table import levels
from stream_agents.events.batch import MISSING, Mask, Rows
from stream_agents.sketches import bounds

MOST_USUAL = 0.05
NEARLY_ALL = 0.9
_FEWEST_EVENTS = 5
"""Fewer sampled events than this agree on many things by chance."""
_LEAST_RATIO = 2
"""How many times its usual share a signature must have."""
_UNSAMPLED = MISSING - 1
"""The code of a value that no sampled event has."""

Match = dict[int, int]
"""A value's code for each of some levels, which are given by their places."""


class Search:
    """`calm` is a sample for each stretch of calm time, oldest first."""

    def __init__(self, fields: Sequence[str], window: EventSample, calm: Sequence[EventSample]) -> None:
        self._exact = window.exact
        self._levels = levels(fields, np.concatenate([sample.values for sample in (window, *calm)]))
        codes = np.stack([level.column.codes for level in self._levels])
        self._window, self._calm = codes[:, : len(window.values)], codes[:, len(window.values) :]
        self._sizes = np.array([len(sample.values) for sample in calm])
        self._stretch_of = np.arange(len(calm)).repeat(self._sizes)
        self._priorities = np.concatenate([sample.priorities for sample in calm])
        self._ends = [sample.end for sample in calm]
        self._named = [n for n, level in enumerate(self._levels) if level.column.values != [NO_VALUE]]
        """A field that no event has says nothing."""

    def candidates(self, rows: Rows, ordinary: float, least_excess: float) -> Iterator[dict[str, str]]:
        """The matches that cover half of the excess in these rows of the window, best first.

        `ordinary` is how many rows a calm window would have, as a share of these.
        """
        needed = max(1 - ordinary, least_excess) / 2
        ranked: list[tuple[float, int, Match, Rows]] = []
        for match, matching in self._frequent({}, rows, max(_FEWEST_EVENTS, needed * len(rows)), 0):
            hits, trials = self._usual(_matching(self._calm, match))
            if hits <= MOST_USUAL * trials:
                # The excess that it covers, less the harm of filtering on it.
                score = len(matching) / len(rows) - (ordinary + 1) * hits / trials
                ranked.append((-score, len(ranked), match, matching))
        for _, _, match, matching in sorted(ranked):
            whole, matching = self._completed(match, matching)
            share = _share(len(matching), len(rows), exact=self._exact)
            usual = _share(*self._usual(_matching(self._calm, whole)), exact=False)
            if share.lower - ordinary * usual.value >= needed and share.lower >= _LEAST_RATIO * usual.upper:
                yield {self._levels[n].field: self._levels[n].column.values[whole[n]] for n in sorted(whole)}

    def measured(self, named: dict[str, str], rows: Rows) -> Signature:
        """With its share of these rows of the window, and of calm traffic."""
        match: Match = {}
        for field, value in named.items():
            places = [n for n, level in enumerate(self._levels) if level.field == field]
            holding = [n for n in places if value in self._levels[n].column.values]
            if holding:  # The widest level, since a client's own text may be spelt like a network.
                match[holding[-1]] = self._levels[holding[-1]].column.values.index(value)
            else:
                match[places[0]] = _UNSAMPLED
        hits = int(np.count_nonzero(_matching(self._window[:, rows], match)))
        usual = _share(*self._usual(_matching(self._calm, match)), exact=False)
        return Signature(named, _share(hits, len(rows), exact=self._exact), usual)

    def _frequent(self, match: Match, rows: Rows, fewest: float, first: int) -> Iterator[tuple[Match, Rows]]:
        """Each way to extend `match` by levels from `first` on, that at least `fewest` of its rows have."""
        taken = {self._levels[n].field for n in match}
        for n in (n for n in self._named if n >= first and self._levels[n].field not in taken):
            codes = self._window[n, rows]
            for code in np.flatnonzero(np.bincount(codes[codes != MISSING]) >= fewest).tolist():
                longer, matching = match | {n: code}, rows[codes == code]
                yield longer, matching
                yield from self._frequent(longer, matching, fewest, n + 1)

    def _completed(self, match: Match, rows: Rows) -> tuple[Match, Rows]:
        """With every field on which nearly all of its events agree, each at the narrowest such level."""
        while True:
            additions: Match = {}
            settled = set[str]()
            for n in self._named:
                field, codes = self._levels[n].field, self._window[n, rows]
                counts = np.bincount(codes[codes != MISSING], minlength=1)
                if field not in settled and counts.max() >= NEARLY_ALL * max(len(rows), 1):
                    additions[n] = int(counts.argmax())
                    settled.add(field)
            if additions == match or not additions:
                return match, rows
            match, rows = additions, rows[_matching(self._window[:, rows], additions)]

    def _usual(self, matching: Mask) -> tuple[int, int]:
        """How many calm events match, and of how many.

        An attack often begins some windows before its rule fires. So the newest stretches are left out, up to
        half of all, while the match is far more common in them than in the older half.
        """
        hits, kept = np.bincount(self._stretch_of[matching], minlength=len(self._sizes)), len(self._sizes)
        older = (kept + 1) // 2
        before = hits[:older].sum() / max(self._sizes[:older].sum(), 1)
        while kept > older and hits[kept - 1] > (2 * before + 0.02) * self._sizes[kept - 1] + 1:
            kept -= 1
        sampled = (self._stretch_of < kept) & (self._priorities < min(self._ends[:kept]))
        return int(np.count_nonzero(matching & sampled)), max(int(np.count_nonzero(sampled)), 1)


def _matching(codes: Rows, match: Match) -> Mask:
    return np.asarray(np.logical_and.reduce([codes[n] == code for n, code in match.items()]))


@lru_cache(maxsize=1024)
def _share(hits: int, trials: int, *, exact: bool) -> Share:
    if not trials:
        return Share(0, 0, 1)
    return Share(*(hits / trials,) * 3) if exact else Share(*map(float, bounds.share(hits, trials)))
