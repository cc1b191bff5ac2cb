"""Every window's interval holds the exact value, through the whole engine."""

import gzip
import re
from collections import Counter
from datetime import datetime

import numpy as np

from tests import exact
from tests.traffic import T0

BY_CLIENT = {"name": "top", "measure": "count", "by": "ip", "window": "1m", "slide": "20s"}
CLIENTS = {"name": "clients", "measure": "distinct", "of": "ip", "window": "1m", "slide": "20s"}


def check(results, counts):
    """Returns how many results were not a single point."""
    assert len(results) == 2 * len(counts)
    inexact, misses = Counter(), 0
    for result in results:
        truth = counts[exact.seconds(result["window"]["end"])]
        assert result["events"] == truth.total()
        for entry in result.get("top", ()):
            assert entry["lower"] <= truth[entry["key"]["ip"]] <= entry["upper"]
            inexact["top"] += entry["lower"] < entry["upper"]
        if "value" in result:
            misses += not result["lower"] <= len(truth) <= result["upper"]
            inexact["clients"] += result["lower"] < result["upper"]
    assert misses <= 0.01 * len(counts)
    return inexact


def test_the_nasa_log_with_sketches_too_small_to_be_exact(run, shared_data):
    log = shared_data / "nasa-july.log.gz"
    with gzip.open(log, "rt", encoding="latin-1") as lines:
        found = [re.match(r"(\S+) \S+ \S+ \[(.*?)\]", line).groups() for line in lines]
    times = {
        stamp: datetime.strptime(stamp, "%d/%b/%Y:%H:%M:%S %z").timestamp() for stamp in {s for _, s in found}
    }
    events = [{"ts": times[stamp], "ip": client} for client, stamp in found]
    long = {"window": "24h", "slide": "1h"}
    rules = [BY_CLIENT | long | {"error": 0.02, "top": 1000}, CLIENTS | long | {"error": 0.1}]
    inexact = check(
        run(rules, log, format="access-log", time="time").windows, exact.counts(events, 86_400, 3600, "ip")
    )
    assert inexact["top"] > 0
    assert inexact["clients"] > 50


def test_a_million_clients(run, tmp_path):
    chance = np.random.default_rng(3)
    clients = np.concatenate([np.arange(1_000_000), chance.zipf(1.3, 300_000) % 1_000_000])
    chance.shuffle(clients)
    names, per_pane = [f"c{client}" for client in clients.tolist()], 130_000
    lines = (f'{{"ts":{T0 + n // per_pane * 20},"ip":"{name}"}}\n' for n, name in enumerate(names))
    (tmp_path / "events.jsonl").write_text("".join(lines))
    counts = {T0 + 20 * n: Counter(names[max(0, n - 3) * per_pane : n * per_pane]) for n in range(1, 13)}
    inexact = check(run([BY_CLIENT | {"top": 1000}, CLIENTS], tmp_path / "events.jsonl").windows, counts)
    assert inexact["clients"] == 12
    assert inexact["top"] > 0
