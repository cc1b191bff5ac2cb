"""Seeded streams, and tables of results."""

import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np

PARTS = 6
"""Every stream is dealt to this many sketches, which are merged before they are read."""


@dataclass
class Table:
    title: str
    columns: Sequence[str]
    rows: list[list[str]] = field(default_factory=list)
    missed: list[str] = field(default_factory=list)

    def add(self, *cells: str, met: bool = True) -> None:
        self.rows.append(list(cells))
        if not met:
            self.missed.append(f"{self.title}: {', '.join(cells)}")

    def markdown(self) -> str:
        lines = [self.columns, ["---"] * len(self.columns), *self.rows]
        return f"## {self.title}\n\n" + "".join(f"| {' | '.join(line)} |\n" for line in lines)


def random_hashes(seed: int, count: int) -> np.ndarray:
    return np.random.default_rng(seed).integers(0, 2**64, count, np.uint64)


def zipf_keys(seed: int, count: int, clients: int = 200_000, skew: float = 1.0) -> list[str]:
    weights = np.arange(1, clients + 1) ** -skew
    return addresses(np.random.default_rng(seed).choice(clients, count, p=weights / weights.sum()))


def addresses(numbers: np.ndarray) -> list[str]:
    return [f"10.{n >> 16}.{n >> 8 & 255}.{n & 255}" for n in numbers.tolist()]


def batches(items, size: int = 10_000):
    return (items[start : start + size] for start in range(0, len(items), size))


def merged(model, *columns, feed: str = "update"):
    """A sketch of the stream, built in batches by several sketches and merged."""
    parts = [model.empty() for _ in range(PARTS)]
    size = min(10_000, -(-len(columns[0]) // PARTS))
    for number, batch in enumerate(zip(*(batches(column, size) for column in columns), strict=True)):
        getattr(parts[number % PARTS], feed)(*batch)
    parts[0].merge(*parts[1:])
    return parts[0]


def holds(estimate, truth: float) -> bool:
    return estimate.lower <= truth <= estimate.upper


def rms(errors) -> float:
    return float(np.sqrt(np.mean(np.square(errors))))


def rate(make: Callable, feed: Callable, items) -> str:
    """Millions of items for each CPU-second: the best of three runs."""
    seconds = []
    for _ in range(3):
        sketch, start = make(), time.process_time()
        feed(sketch, items)
        seconds.append(time.process_time() - start)
    return f"{len(items) / min(seconds) / 1e6:.1f}"


def kilobytes(size: float) -> str:
    return f"{size / 1000:,.1f}"
