"""The answer that every sketch gives."""

from typing import NamedTuple


class Estimate(NamedTuple):
    """A best guess and the interval around it: `lower <= value <= upper`."""

    value: float
    lower: float
    upper: float
