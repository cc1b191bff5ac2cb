"""`distinct` with `by`, among more one-off clients than any summary could hold."""

import tracemalloc
from types import SimpleNamespace

import numpy as np

from stream_agents.events.batch import Column
from stream_agents.sketches import hash_values
from tests.measures.support import SEED, build, rule

SCANNER = "203.0.113.7"
PATHS = [f"/{number}" for number in range(5_000)]
PATH_HASHES = hash_values(PATHS, SEED)


def add(measure, summary, clients, client_codes, path_codes):
    """Events given as columns, since decoding millions would take most of the time."""
    columns = {"ip": Column(clients, client_codes), "path": Column(PATHS, path_codes)}
    hashes = {"ip": hash_values(clients, SEED), "path": PATH_HASHES}
    events = SimpleNamespace(text=columns.get, keys=lambda by: columns[by[0]], hashes=hashes.get)
    measure.update(events, np.arange(len(path_codes)), [(summary, 0, len(path_codes))])


def test_one_scanner_among_five_million_one_off_clients():
    measure = build(rule("distinct", of="path", by=("ip",)))
    # Ten partitions of 25 panes: each part sees 20 of the scanner's requests, far under the limit of 100.
    panes = []
    for pane in range(25):
        partials = []
        for part in range(10 * pane, 10 * pane + 10):
            clients = [SCANNER, *map(str, range(20_000 * part, 20_000 * (part + 1)))]
            client_codes = np.append(np.zeros(20, np.intp), np.arange(1, 20_001))
            path_codes = np.append(np.arange(20 * part, 20 * part + 20), np.arange(20_000) % 5_000)
            partials.append(measure.empty())
            add(measure, partials[-1], clients, client_codes, path_codes)
        panes.append(measure.dumps(measure.merge(partials)))
    parts = list(map(measure.loads, panes))
    stored = measure.dumps(measure.merge(parts))

    tracemalloc.start()
    reading = measure.read(measure.loads(stored))
    accused = reading.over(100)
    held = tracemalloc.get_traced_memory()[0]
    tracemalloc.stop()
    assert accused == [SCANNER]
    [(key, (_, lower, upper))] = reading.top(1)
    assert key == SCANNER
    assert 1_000 < lower <= 5_000 <= upper < 10_000
    assert held <= measure.max_bytes(len(SCANNER)) < 6_000_000


def test_many_clients_at_the_limit_are_not_accused():
    measure = build(rule("distinct", of="path", by=("ip",), error=0.0002))
    clients = [str(number) for number in range(2_000)]
    summary = measure.empty()
    add(measure, summary, clients, np.repeat(np.arange(2_000), 100), np.tile(np.arange(100), 2_000))
    reading = measure.read(summary)
    assert reading.top(1)[0][1].value > 200
    assert reading.over(100) == []
    assert sum(reading.get(client).upper >= 100 for client in clients) >= 0.99 * 2_000
