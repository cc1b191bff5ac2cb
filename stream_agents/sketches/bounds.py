"""Intervals for what was counted in a random sample."""

import math
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from stream_agents.sketches.estimate import Estimate

SIGMAS = 3.0
"""A normal error stays within this many standard errors 99.7% of the time."""
TAIL = 0.002
"""How often each end of a Chernoff interval may be wrong, at most."""


def exactly(value: float) -> Estimate:
    if type(value) is not int:
        value = whole(value)
    return tuple.__new__(Estimate, (value, value, value))  # at half the cost of calling `Estimate`


def whole(value: float) -> float:
    """An int in place of a float that is one."""
    return int(value) if value % 1 == 0 and abs(value) <= 2**53 else value


def wholes(values: NDArray[np.float64]) -> list[float]:
    """`whole` of each."""
    integers = np.clip(values, -(2**53), 2**53).astype(np.int64)
    return list(integers.tolist() if (integers == values).all() else map(whole, values.tolist()))


def counted(value: float, lower: float, upper: float) -> Estimate:
    """An estimate of a whole number."""
    lower = math.floor(lower)
    upper = max(lower, math.ceil(upper) if upper < math.inf else upper)
    return Estimate(min(max(round(value), lower), upper), lower, upper)


def around(value: float, relative_error: float) -> tuple[float, float, float]:
    """A value and its bounds. They are ratios, since these estimates are skewed upwards."""
    ratio = math.exp(SIGMAS * relative_error)
    return value, value / ratio, value * ratio


@lru_cache(maxsize=1024)
def mean_bounds(seen: float, tail: float = TAIL) -> tuple[float, float]:
    """Chernoff's bounds on the mean of a sum of independent terms in [0, 1] that came to `seen`."""
    surprise = -math.log(tail)
    if seen < 1e-9:
        return 0.0, surprise

    def solve(log_ratio: float) -> float:
        # Newton's method on a convex function, from outside the root, so that it errs on the wide side.
        for _ in range(30):
            step = (math.expm1(log_ratio) - log_ratio - surprise / seen) / math.expm1(log_ratio)
            log_ratio -= step
            if abs(step) < 1e-9:
                break
        return seen * math.exp(log_ratio)

    reach = surprise / seen + math.sqrt(2 * surprise / seen)
    return solve(-reach), solve(math.log1p(reach))


def share(hits: int, trials: int) -> Estimate:
    """The share of a population, from a uniform sample of it, with Chernoff's bounds for a binomial."""
    if not trials:
        return Estimate(0.5, 0, 1)
    seen = hits / trials

    def edge(outside: float) -> float:
        inside = seen
        while abs(outside - inside) > 1e-9:
            middle = (inside + outside) / 2
            sides = (seen, middle), (1 - seen, 1 - middle)
            surprise = trials * sum(found * math.log(found / true) for found, true in sides if found)
            inside, outside = (middle, outside) if surprise < -math.log(TAIL) else (inside, middle)
        return outside

    return Estimate(seen, edge(0), edge(1))


def from_empty_cells(empty: int, cells: int) -> tuple[float, float, float]:
    """How many throws at `cells` leave `empty` of them unhit, with bounds (Whang et al. 1990)."""
    if empty == cells:
        return 0, 0, 0
    load = math.log(cells / max(empty, 0.5))
    if empty < 100:
        least, most = mean_bounds(empty)
        value, lower = cells * load, cells * math.log(cells / most)
        upper = cells * math.log(cells / least) if least else math.inf
    else:
        value, lower, upper = around(cells * load, math.sqrt((math.expm1(load) - load) / cells) / load)
    # One throw more covers a map so sparse that its few collisions are far from normal.
    return value, max(cells - empty, lower), upper + 1
