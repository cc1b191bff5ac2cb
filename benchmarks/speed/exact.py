"""The exact answer, against which every run is checked, so that none is timed doing less."""

import math
import socket
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from benchmarks.speed.job import COUNTERS, LIMIT, SLIDE_MS, TOP, WINDOW_MS
from benchmarks.speed.traffic import PAGES, Traffic, client_name, page_name

_PAGE_NUMBERS = {page_name(page): page for page in range(PAGES)}


class RunError(Exception):
    """A system failed, stalled or gave a wrong answer."""


@dataclass
class Answers:
    windows: dict[tuple[str, int], float | dict[str, int | None]] = field(default_factory=dict)
    """By rule and window end: a number, or the leading keys with their counts."""
    flooders: set[str] = field(default_factory=set)


def window_ends(traffic: Traffic) -> list[int]:
    """The end of each window that holds a counted event."""
    panes = np.unique(traffic.time_ms[traffic.counted()] // SLIDE_MS) * SLIDE_MS
    return np.unique(panes[:, None] + np.arange(SLIDE_MS, WINDOW_MS + 1, SLIDE_MS)).tolist()


def check(
    traffic: Traffic,
    answers: Answers,
    distinct_error: float = 0.04,
    finds_floods: bool = True,
    until_ms: float = math.inf,
) -> None:
    """Raise RunError unless every window is there and within the error that sketches of this size allow."""
    counted = traffic[traffic.counted()]
    must_fire, may_fire = set(), set()
    for end in window_ends(traffic):
        if end > until_ms:
            break
        window = counted[slice(*np.searchsorted(counted.time_ms, [end - WINDOW_MS, end]))]
        try:
            visitors, flood, hot = (answers.windows[rule, end] for rule in ("visitors", "flood", "hot-pages"))
        except KeyError as missing:
            raise RunError(f"no answer for {missing}") from None
        slack = 3 * len(window) // COUNTERS  # DataSketches allows itself more than n / counters
        clients, counts = np.unique(window.client, return_counts=True)
        if abs(visitors - len(clients)) > max(1, distinct_error * len(clients)):
            raise RunError(f"{visitors} visitors in the window that ends at {end}, not {len(clients)}")
        _check_top(flood, clients, counts, lambda key: int.from_bytes(socket.inet_aton(key)), slack)
        _check_top(hot, *np.unique(window.page, return_counts=True), _PAGE_NUMBERS.__getitem__, slack)
        must_fire.update(map(client_name, clients[counts > LIMIT + slack].tolist()))
        may_fire.update(map(client_name, clients[counts > LIMIT].tolist()))
    if finds_floods and not must_fire <= answers.flooders <= may_fire:
        raise RunError(f"missed {must_fire - answers.flooders} and accused {answers.flooders - may_fire}")


def _check_top(
    top: dict[str, int | None], keys: np.ndarray, counts: np.ndarray, number: Callable[[str], int], slack: int
) -> None:
    leading = np.sort(counts)[-TOP:]
    # A sketch may forget any key whose count is within its error.
    missed = set(keys[counts > leading[0] + 2 * slack].tolist()) - set(map(number, top))
    if missed or len(top) < np.sum(leading > slack):
        raise RunError(f"a leading key is missing from {top}")
    for key, count in top.items():
        exact = counts[keys == number(key)].sum()
        if exact < leading[0] - 2 * slack or (count is not None and abs(count - exact) > slack):
            raise RunError(f"{key} has {exact} events, but the leading keys are given as {top}")
