"""Crowds of (key, value) pairs, fed to the measure as columns, since decoding them would be slow."""

from types import SimpleNamespace

import numpy as np

from stream_agents.events.batch import Column
from stream_agents.sketches import hash_values
from stream_agents.sketches.hashing import mix
from stream_agents.sketches.texts import Texts
from tests.measures.support import SEED


def add(measure, summary, keys, values):
    """`keys` and `values` are arrays of whole numbers. A key's name is its number."""
    numbers, codes = np.unique(keys, return_inverse=True)
    names = Texts.of(list(map(str, numbers.tolist())))
    columns = {"ip": Column(names, codes), "path": Column((), np.arange(len(values)))}
    hashes = {"ip": hash_values(names, SEED), "path": mix(np.asarray(values, np.uint64))}
    events = SimpleNamespace(text=columns.get, keys=lambda by: columns[by[0]], hashes=hashes.get)
    measure.update(events, np.arange(len(keys)), [(summary, 0, len(keys))])


def window(measure, keys, values, times, *, panes, partitions, batch=20_000):
    """The merged summary of events at `times` from 0 to 1, dealt to partitions in turn."""
    order = np.argsort(times)
    keys, values, pane_of = keys[order], values[order], (times[order] * panes).astype(int)
    closed = []
    for pane in range(panes):
        rows, parts = np.flatnonzero(pane_of == pane), []
        for mine in (rows[partition::partitions] for partition in range(partitions)):
            parts.append(measure.empty())
            for start in range(0, len(mine), batch):
                add(
                    measure, parts[-1], keys[mine[start : start + batch]], values[mine[start : start + batch]]
                )
        closed.append(parts[0] if partitions == 1 else measure.merge(parts))
    return measure.loads(measure.dumps(closed[0] if panes == 1 else measure.merge(closed)))


def mixed(*groups, seed=0):
    """Keys, values and times, and each key's true count. A group is (keys, values each, share of the window).

    Keys are numbered from 0, group after group.
    """
    rng = np.random.default_rng(seed)
    sizes = np.concatenate([np.full(count, size) for count, size, _ in groups])
    spans = np.concatenate([np.full(count, span) for count, _, span in groups])
    keys = np.arange(len(sizes)).repeat(sizes)
    times = (rng.random(len(sizes)) * (1 - spans))[keys] + rng.random(len(keys)) * spans[keys]
    return (keys, rng.integers(0, 2**62, len(keys)), times), sizes
