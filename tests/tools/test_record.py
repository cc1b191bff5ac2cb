"""`record` and `produce` on a real broker, against another client library."""

import json
import signal
import time
from pathlib import Path

import pytest
from confluent_kafka import Consumer, Producer, TopicPartition

from tests import exact, traffic
from tests.tools.support import FLOOD, SILENCE, T0, config, log, recording, steady
from tests.tools.test_recording import read
from tests.traffic import background, burst, in_order

EVERYTHING = ("--from-beginning", "--until", "now")


def put(rig, records):
    producer = Producer(rig.client | {"compression.type": "lz4", "enable.idempotence": True})
    for record in records:
        producer.produce(rig.input, **record)
    assert producer.flush(60) == 0


def held(rig, topic, count):
    """By partition, the timestamp, key, value and headers of that many records."""
    consumer = Consumer(
        rig.client | {"group.id": "tests", "enable.auto.commit": False, "fetch.wait.max.ms": 10}
    )
    numbers = consumer.list_topics(topic, 30).topics[topic].partitions
    consumer.assign([TopicPartition(topic, number, 0) for number in numbers])
    found = {number: [] for number in numbers}
    for m in consumer.consume(count, 30):
        found[m.partition()].append((m.timestamp()[1], m.key(), m.value(), m.headers() or []))
    consumer.close()
    return found


def values(path):
    return {number: [record.value for record in records] for (_, number), records in read(path)[0].items()}


def test_a_round_trip_keeps_every_byte_and_moves_no_offsets(run, rig):
    rig.configure([FLOOD], time=None)
    rig.create(3)
    rig.commit(0, 1)
    records = [
        {"partition": 0, "key": b"k", "value": b'{"ip": "a"}', "headers": [("h", b"\0"), ("n", None)]},
        {"partition": 0, "key": None, "value": None},
        {"partition": 0, "key": b"", "value": b"\xff\n\xfe"},
        {"partition": 2, "key": b"gone", "value": None},
        {"partition": 2, "value": b"x" * 900_000},
    ]
    put(rig, [record | {"timestamp": T0 * 1000 + n} for n, record in enumerate(records)])
    original = held(rig, rig.input, 5)
    assert "Recorded 5 records" in run("record", rig.path, "all.rec", *EVERYTHING).err
    saved, behind = read("all.rec")
    assert {
        n: [(r.timestamp, r.key, r.value, r.headers) for r in rs] for (_, n), rs in saved.items()
    } == original
    assert ([record.offset for record in saved[rig.input, 0]], behind) == ([0, 1, 2], [])
    member = Consumer(rig.client | {"group.id": rig.name})
    assert member.committed([TopicPartition(rig.input, 0)], 30)[0].offset == 1
    member.close()

    rig.configure([FLOOD], time=None, topics=[f"{rig.name}-copy"])
    run("produce", rig.path, "all.rec")
    assert held(rig, f"{rig.name}-copy", 5) == original

    rig.configure([FLOOD], topics=[f"{rig.name}-fresh"])
    started = time.time() * 1000
    run("produce", rig.path, "all.rec")
    fresh = held(rig, f"{rig.name}-fresh", 5)
    assert [record[1:] for record in fresh[0]] == [record[1:] for record in original[0]]
    assert min(record[0] for record in fresh[0]) >= started - 1


def test_a_span_is_chosen_by_time_or_count(run, rig):
    rig.configure([FLOOD])
    rig.create(2)
    put(rig, [{"partition": n % 2, "value": b"%d" % n, "timestamp": (T0 + n) * 1000} for n in range(20)])

    def recorded(*options):
        run("record", rig.path, "span.rec", *options)
        return sorted(int(value) for each in values("span.rec").values() for value in each)

    since, until = ("--since", "2023-11-14T22:14:05"), ("--until", "2023-11-14T15:14:12-07:00")
    assert recorded(*since, *until) == list(range(5, 12))
    assert read("span.rec")[1] == []
    assert recorded(*since, "--duration", "3s") == [5, 6, 7]
    assert recorded("--from-beginning", "--duration", "4s") == [0, 1, 2, 3]
    assert recorded("--since", "1h", "--until", "now") == []
    assert recorded("--duration", "300ms") == []
    assert recorded("--from-beginning", "--count", 5) == [0, 1, 2, 3, 4]
    assert len(read("span.rec")[1]) == 2


def test_aborted_transactions_are_left_out_and_a_marker_ends_the_span(run, rig):
    rig.configure([FLOOD])
    rig.create(1)
    producer = Producer(rig.client | {"transactional.id": rig.name})
    producer.init_transactions(60)
    for value, end in (b"kept", producer.commit_transaction), (b"aborted", producer.abort_transaction):
        producer.begin_transaction()
        producer.produce(rig.input, value)
        producer.flush(60)
        end(60)
    run("record", rig.path, "all.rec", *EVERYTHING)
    assert values("all.rec") == {0: [b"kept"]}


@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGKILL])
def test_a_stopped_recording_is_readable(run, rig, stop):
    rig.configure([FLOOD])
    rig.create(2)
    rig.send([b"before"])
    path = rig.folder / "live.rec"
    recorder = rig.start("record", rig.path, path)
    rig.wait_for_log(recorder, "Recording")
    if stop == signal.SIGINT:
        rig.grow(3)
    rig.send(burst("203.0.113.7", 150, 0))
    rig.wait(lambda: sum(map(len, values(path).values())) == 150)
    recorder.send_signal(stop)
    assert recorder.wait(30) == (0 if stop == signal.SIGINT else -stop)
    ran = run("replay", rig.path, path)
    assert [alert["value"] for alert in ran.results] == [150]
    assert ("no end mark" in ran.err) == (stop == signal.SIGKILL)


def test_records_lost_to_retention_are_reported_and_it_goes_on(rig):
    rig.configure([FLOOD])
    rig.create(1)
    path = rig.folder / "live.rec"
    recorder = rig.start("record", rig.path, path)
    rig.wait_for_log(recorder, "Recording")
    recorder.send_signal(signal.SIGSTOP)
    for value in (b"may be on its way", b"lost", b"kept"):
        rig.send([value])
    for deleted in rig.admin.delete_records([TopicPartition(rig.input, 0, 2)]).values():
        deleted.result()
    recorder.send_signal(signal.SIGCONT)
    rig.wait(lambda: b"kept" in values(path)[0])
    rig.stop(recorder)
    assert "Going on from 2" in recorder.log.read_text()


def test_replay_of_a_recording_gives_what_the_worker_raised(run, rig):
    visitors = {"name": "visitors", "measure": "distinct", "of": "ip", "window": "1m"}
    rig.configure([FLOOD | {"slide": "20s"}, SILENCE, visitors | {"burst": {"factor": 3, "baseline": "2m"}}])
    rig.create(3)
    crowd = [event | {"ip": f"2001:db8::{n:x}"} for n, event in enumerate(burst("", 400, 250, 4))]
    rig.send(in_order(background(0, 400), burst("203.0.113.7", 150, 50, 20), crowd))
    # The same time is late in one partition and counted in the others.
    rig.send(background(400, 700), partition=0)
    rig.send(burst("203.0.113.8", 120, 420), partition=0)
    rig.send(burst("203.0.113.9", 120, 420), partition=1)
    rig.send([None, b"not json"])
    rig.worker()
    rig.settle(900)  # after a silence
    run("record", rig.path, "all.rec", *EVERYTHING)
    alerts = run("replay", rig.path, "all.rec", "--stats", "stats.json").results
    # The end of a recording closes the windows that the worker still has open.
    closed = traffic.T0 + 900
    replayed, live = (
        [alert for alert in each if exact.seconds(alert["window"]["end"]) <= closed]
        for each in (alerts, rig.alerts())
    )
    for rule in ("flood", "silence", "visitors"):
        assert exact.incidents_of(replayed, rule) == exact.incidents_of(live, rule) != []
    floods = [alert for alert in rig.alerts("firing") if alert["rule"] == "flood"]
    assert sorted((alert["key"]["ip"], alert.get("late", False)) for alert in floods) == [
        ("203.0.113.7", False),
        ("203.0.113.8", True),
        ("203.0.113.9", False),
    ]
    totals = json.loads(Path("stats.json").read_text())
    assert (totals["late"], totals["rejected"], len(rig.read("rejects"))) == (120, 2, 122)


def test_produce_deals_out_a_file_and_keeps_its_pace(run, rig):
    rig.configure([FLOOD])
    events = steady(0, 100, 1)
    run("produce", rig.path, log([*events, "bad"]), "--partitions", 2, "--speed", 200)
    records = sorted(record for each in held(rig, rig.input, 101).values() for record in each)
    stamps = {value: stamp for stamp, _, value, _ in records}
    assert sorted(stamps) == sorted(json.dumps(event).encode() for event in [*events, "bad"])
    assert stamps[json.dumps(events[-1]).encode()] - stamps[json.dumps(events[0]).encode()] >= 400
    assert "needs 3 partitions" in run("produce", rig.path, recording([events, [], []]), code=1).err


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["config.yaml"], "is not a recording"),
        (["no/x.rec"], "no such folder"),
        (["x.rec", "--since", "01/02/2026"], "2026-01-05T10:00Z"),
        (["x.rec", "--since", "2190-01-01"], "in the future"),
        (["x.rec", "--until", "1h"], "not after the beginning"),
        (["x.rec", "--since", "1h", "--from-beginning"], "not both"),
        (["x.rec", "--duration", "5"], "must be a duration"),
    ],
)
def test_bad_usage_is_refused_before_anything_is_written(run, arguments, words):
    rules = config([FLOOD], topics=["in"], more={"kafka": {"bootstrap": "127.0.0.1:1"}})
    assert words in run("record", rules, *arguments, code=2).err
    assert [path.name for path in Path().iterdir()] == ["config.yaml"]
