"""How many scanners `distinct` with `by` finds in a crowd, at its default size.

The window is five minutes and the limit 100. Half of the scanners spread their values over the whole window,
and the rest take from a third of a second to a minute. Beside them are clients with exactly 100 values.
`python -m benchmarks.accuracy.scanners` prints this table alone.
"""

from typing import NamedTuple

import numpy as np

from benchmarks.accuracy.common import Table, holds
from stream_agents.sketches import PairSample, hash_values
from stream_agents.sketches.key_spread import KeySpread
from stream_agents.sketches.spread import Pairs, pair_hashes
from stream_agents.sketches.texts import Texts

LIMIT = 100
SIZES = (120, 150, 200, 1_000)
COPIES = (40, 40, 40, 10)
INNOCENTS = 40
BATCH = 20_000


class Crowd(NamedTuple):
    pairs_a_second: int
    values_each: int
    panes: int
    partitions: int


CROWDS = [
    *(Crowd(rate, 1, *layout) for rate in (2_500, 25_000) for layout in [(5, 1), (5, 12), (30, 4), (1, 1)]),
    Crowd(2_500, 10, 5, 1),
    Crowd(25_000, 10, 5, 1),
]


def run() -> Table:
    found = [f"{size:,} values" for size in SIZES]
    table = Table(
        "Scanners", ["Pairs a second", "Values a key", "Panes", "Partitions", *found, "Sure of", "Accused"]
    )
    for seed, crowd in enumerate(CROWDS):
        sizes = np.repeat([*SIZES, LIMIT], [*COPIES, INNOCENTS])
        answers = window(crowd, sizes, np.random.default_rng(seed)).read()
        over = np.array(list(map(int, answers.over(LIMIT))), int)
        named = sizes[over[over < sum(COPIES)]]
        shares = [
            np.count_nonzero(named == size) / copies for size, copies in zip(SIZES, COPIES, strict=True)
        ]
        held = np.mean([holds(answers.estimate(str(key)), size) for key, size in enumerate(sizes.tolist())])
        accused, promised = len(over) - len(named), crowd[:2] == (2_500, 1)
        table.add(
            *(f"{number:,}" for number in crowd),
            *(f"{share:.0%}" for share in shares),
            f"{LIMIT + answers.margin(LIMIT) + 1:,.0f}",
            str(accused),
            met=not accused and held >= 0.99 and (shares[1] >= 0.9 or not promised),
        )
    return table


def window(crowd: Crowd, sizes: np.ndarray, rng: np.random.Generator) -> KeySpread:
    """Keys are numbers: first those of `sizes`, then the crowd's, each of which sends its values at once."""
    spans = np.where(np.arange(len(sizes)) % 2, 1, 0.2 * 200.0 ** -rng.random(len(sizes)))
    keys = np.arange(len(sizes)).repeat(sizes)
    times = (rng.random(len(sizes)) * (1 - spans))[keys] + rng.random(len(keys)) * spans[keys]
    count, panes = 300 * crowd.pairs_a_second // crowd.panes, []
    for pane in range(crowd.panes):
        mine, places = (times * crowd.panes).astype(int) == pane, pane * count + np.arange(count)
        order = np.argsort(np.append(times[mine], places / (count * crowd.panes)), kind="stable")
        in_order = np.append(keys[mine], len(sizes) + places // crowd.values_each)[order]
        partition_of = rng.integers(0, crowd.partitions, len(in_order))
        parts = [sketched(in_order[partition_of == number], rng) for number in range(crowd.partitions)]
        panes.append(KeySpread.merged(parts) if len(parts) > 1 else parts[0])
    return KeySpread.merged(panes) if len(panes) > 1 else panes[0]


def sketched(keys: np.ndarray, rng: np.random.Generator) -> KeySpread:
    """Each event has a new value."""
    spread = KeySpread(PairSample())
    for start in range(0, len(keys), BATCH):
        numbers, codes = np.unique(keys[start : start + BATCH], return_inverse=True)
        names = Texts.of(list(map(str, numbers.tolist())))
        key_hashes = hash_values(names, 0)
        hashes = pair_hashes(key_hashes[codes], rng.integers(0, 2**64, len(codes), np.uint64))
        spread.add(Pairs(hashes, codes, names), key_hashes)
    return spread


if __name__ == "__main__":
    print(run().markdown())
