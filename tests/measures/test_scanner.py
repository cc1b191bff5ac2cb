"""`distinct` with `by`, among more keys than any summary could hold.

Most tests use a tenth of the default size and a tenth of the crowd, which leaves a scanner as hard to see.
"""

import json
import tracemalloc
from pathlib import Path

import msgspec
import numpy as np
import pytest

from stream_agents.sketches import PairSample
from tests.engine.rig import Cluster, Replayed, plan_for
from tests.measures.crowds import add, mixed, window
from tests.measures.support import build, exact, holds, rule, summarise, traffic
from tests.sketches.support import golden
from tests.traffic import T0

TENTH = rule("distinct", of="path", by=("ip",), error=0.00025)
SCANNERS = [(5, 150, 1), (3, 150, 0.2), (2, 150, 0.001)]
"""Slow, middling and fast."""
AT_THE_LIMIT = (10, 100, 1)
CROWDS = {
    "one-off": [(75_000, 1, 0)],
    "three values at once": [(25_000, 3, 0)],
    "ten values, slowly": [(7_500, 10, 1)],
    "beside huge keys": [(35_000, 1, 0), (4, 10_000, 1)],
}


def released_ceiling(pairs, key_bytes):
    return 1_500 + pairs * (key_bytes + 121) + 60_000


@pytest.mark.parametrize(
    ("crowd", "panes", "partitions"),
    [("one-off", *layout) for layout in [(1, 1), (5, 1), (5, 3), (5, 12), (30, 2)]]
    + [(crowd, 5, 2) for crowd in list(CROWDS)[1:]],
)
def test_scanners_are_found_and_nobody_else(crowd, panes, partitions):
    measure = build(TENTH)
    stream, truth = mixed(*SCANNERS, AT_THE_LIMIT, *CROWDS[crowd])
    reading = measure.read(window(measure, *stream, panes=panes, partitions=partitions))
    assert sorted(map(int, reading.over(100))) == np.flatnonzero(truth > 100).tolist()
    assert all(holds(reading.get(str(key)), truth[key]) for key in [*range(200), len(truth) - 1])
    assert reading.get("absent").upper <= reading.unseen < 100


def test_at_full_size_with_no_more_memory_than_a_sample_alone_took():
    measure = build(rule("distinct", of="path", by=("ip",)))
    stream, _ = mixed(*SCANNERS, AT_THE_LIMIT, (750_000, 1, 0))
    stored = measure.dumps(window(measure, *stream, panes=5, partitions=1))
    tracemalloc.start()
    summary = measure.loads(stored)
    held = tracemalloc.get_traced_memory()[0]
    tracemalloc.stop()
    reading = measure.read(summary)
    assert sorted(map(int, reading.over(100))) == list(range(10))
    assert reading.margin(100) < 10
    assert held <= measure.max_bytes(6)
    assert all(measure.max_bytes(size) < released_ceiling(40_000, size) for size in (6, 64, 1_024))


def test_a_scanner_with_one_value_in_each_part_is_named():
    measure, parts = build(rule("distinct", of="path", by=("ip",), error=0.001)), []
    for part in range(40):
        parts.append(measure.empty())
        add(measure, parts[-1], np.append(0, 1 + 1_100 * part + np.arange(1_100)), np.full(1_101, part))
    assert measure.read(measure.merge(parts)).over(30) == ["0"]


def test_the_summary_does_not_depend_on_batches():
    measure = build(rule("distinct", of="path", by=("ip",), error=0.001))
    (keys, values, times), _ = mixed(*SCANNERS, (1, 3_000, 1), (4_000, 1, 0), (1_000, 3, 0.1))
    again = np.arange(len(keys)).repeat(2)
    stream = keys[again], values[again], np.minimum(times[again] + 0.1 * (np.arange(len(again)) % 2), 0.999)
    summaries = [window(measure, *stream, panes=1, partitions=1, batch=size) for size in (170, 2_500, 10**6)]
    assert len(set(map(measure.dumps, summaries))) == 1


def test_many_clients_at_the_limit_are_not_accused():
    measure = build(rule("distinct", of="path", by=("ip",), error=0.0002))
    stream, _ = mixed((2_000, 100, 0.01))
    reading = measure.read(window(measure, *stream, panes=1, partitions=1))
    assert reading.top(1)[0][1].value > 150
    assert reading.over(100) == []
    assert sum(reading.get(str(client)).upper >= 100 for client in range(2_000)) >= 0.99 * 2_000


def test_previews_keep_a_scanner_through_being_merged_and_previewed_again():
    measure = build(TENTH)
    (keys, values, times), _ = mixed((1, 150, 1), (40_000, 1, 0))
    kept = measure.empty()
    for part in range(5):
        summary, rows = measure.empty(), (times * 5).astype(int) == part
        add(measure, summary, keys[rows], values[rows])
        stored = measure.dumps(measure.preview(summary, 8))
        assert len(stored) < 4_000
        kept = measure.preview(measure.merge([kept, measure.loads(stored)]), 8)
    assert measure.read(kept).get("0").lower == 150


def test_a_scan_in_a_crowd_fires_early_and_its_incident_ends(tmp_path):
    scan = {"name": "scan", "measure": "distinct", "of": "port", "by": ["src", "dst"], "above": 100}
    plan = plan_for(tmp_path, [{**scan, "window": "5m", "slide": "1m", "error": 0.001}])
    crowd = [{"ts": T0 + n / 62.5, "src": f"c{n}", "dst": "d", "port": 443} for n in range(11 * 3_750)]
    probes = [{"ts": T0 + 30 + 1.8 * n, "src": "scanner", "dst": "d", "port": n} for n in range(150)]
    events = sorted(crowd + probes, key=lambda event: event["ts"])
    replayed = Replayed(plan, events).alerts
    assert [(alert["state"], alert["key"]["src"]) for alert in replayed] == [
        ("firing", "scanner"),
        ("resolved", "scanner"),
    ]
    assert replayed[1]["window"]["end"] < Replayed(plan, crowd[-1:]).windows[0]["window"]["end"]

    cluster = Cluster(plan, [events[0::2], events[1::2]])
    while not cluster.alerts:
        for partition in (0, 1):
            cluster.read(partition, 300)
        cluster.evaluate()
    assert 100 < cluster.alerts[0]["lower"] <= 108


def read_as_released(data):
    """The first release's reader, which must find in our bytes the sample that it would have made."""
    sample, omitted, intact = msgspec.msgpack.decode(data[1:], type=tuple[bytes, int, tuple[str, ...]])
    assert data[0] == 1
    return PairSample.from_bytes(sample), omitted, intact


@pytest.mark.parametrize(
    "sketch", [{"sketch": "pair-sample", "error": 0.05}, {"sketch": "exact", "max_keys": 200}]
)
def test_summaries_of_the_first_release_open_and_it_can_read_ours(sketch):
    question = rule("distinct", of="path", by=("ip",), **sketch)
    measure, truth = build(question), exact(question, traffic(9_000))
    path = Path(__file__).parent / "golden" / f"distinct-by-{sketch['sketch']}.bin"
    definition, small, large, preview = msgspec.msgpack.decode(golden(path, None))
    assert definition == list(measure.definition())
    assert measure.dumps(*summarise(measure, traffic(12))) == small
    ours = measure.merge(summarise(measure, traffic(9_000), 3))
    sample, omitted, _ = read_as_released(measure.dumps(ours))
    assert (sample.to_bytes(), omitted) == (read_as_released(large)[0].to_bytes(), 0)
    for old in map(measure.loads, (large, preview)):
        for summary in (old, measure.merge([old, ours])):
            reading = measure.read(summary)
            assert (
                sum(not holds(reading.get(key), count) for key, count in truth.items()) <= len(truth) // 100
            )
            assert max(truth, key=truth.get) in reading.over(50)


def test_held_pairs_give_no_upper_bound_once_an_older_worker_has_added_events():
    measure = build(rule("distinct", of="path", by=("ip",), error=0.001))
    summary = measure.empty()
    add(measure, summary, np.arange(2_000), np.zeros(2_000))
    sample, omitted, intact = read_as_released(measure.dumps(summary))
    sample.update(["scanner"] * 500, map(json.dumps, range(500)))
    stored = b"\x01" + msgspec.msgpack.encode((sample.to_bytes(), omitted, intact))
    assert holds(measure.read(measure.loads(stored)).get("scanner"), 500)
