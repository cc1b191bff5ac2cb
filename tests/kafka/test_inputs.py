"""What the batch transport must get right about records that other clients wrote."""

import json
import os
import subprocess

from confluent_kafka import Producer

from tests.system_tools import need
from tests.traffic import FLOOD, T0, TOTAL, background, burst


def lines(events):
    return [json.dumps(event).encode() for event in events]


def test_every_compression_from_kcat_and_confluent_kafka(rig):
    rig.create(1)
    rig.configure([FLOOD, TOTAL])
    events = []
    for minute, codec in enumerate(["gzip", "snappy", "lz4", "zstd"]):
        first, second = burst(codec, 3000, minute * 60), burst(codec, 3000, minute * 60 + 2)
        command = [
            need("kcat"),
            "-P",
            "-b",
            rig.bootstrap,
            "-t",
            rig.input,
            "-X",
            f"compression.codec={codec}",
        ]
        subprocess.run(command, input=b"\n".join(lines(first)), check=True, timeout=60)
        producer = Producer(rig.client | {"compression.type": codec})
        for value in lines(second):
            producer.produce(rig.input, value, key=b"key", headers={"trace": b"1"})
        assert producer.flush(60) == 0
        events += first + second
    rig.worker()
    rig.assert_exact(events, until=360)


def test_aborted_transactions_do_not_count_and_open_ones_wait(rig):
    rig.create(1)
    rig.configure([FLOOD, TOTAL])
    writers = [Producer(rig.client | {"transactional.id": f"{rig.name}-{n}"}) for n in range(2)]
    for writer in writers:
        writer.init_transactions(60)

    def write(writer, events):
        for value in lines(events):
            writer.produce(rig.input, value)
        assert writer.flush(60) == 0

    rig.worker()
    committed = []
    for second in range(0, 120, 20):
        kept, dropped = writers if second % 40 else reversed(writers)
        kept.begin_transaction()
        dropped.begin_transaction()
        write(dropped, burst("203.0.113.66", 200, second))
        write(kept, events := background(second, second + 20))
        write(dropped, burst("203.0.113.66", 200, second + 19))
        kept.commit_transaction(60)
        dropped.abort_transaction(60)
        committed += events
    rig.wait_for_commit()  # the log ends in an abort marker, which the offset must pass
    rig.assert_exact(committed, until=180)


def test_offset_gaps_in_a_compacted_input_and_a_start_inside_a_batch(rig):
    settings = {"cleanup.policy": "compact", "segment.ms": "100", "min.cleanable.dirty.ratio": "0.01"}
    rig.create(1, **settings)
    producer, events = Producer(rig.client | {"linger.ms": 200}), background(0, 120)
    for number, value in enumerate(lines(events)):
        producer.produce(rig.input, lines([{"ts": T0, "ip": "overwritten"}])[0], key=str(number))
        producer.produce(rig.input, value, key=str(number))
    producer.flush(60)

    def compacted():
        producer.produce(rig.input, lines([{"ts": T0 + 200, "ip": "roll"}])[0], key="roll")
        producer.flush(60)
        return rig.count_records(rig.input) < 2 * len(events)

    rig.wait(compacted)
    rig.alter(rig.input, {"cleanup.policy": "delete"})
    rig.commit(0, 21)  # events 0 to 9 are at the odd offsets before it
    rig.configure([FLOOD, TOTAL])
    rig.worker()
    rig.assert_exact(events[10:], until=180)


def test_without_a_time_field_the_record_timestamp_counts(rig):
    rig.create(1, **{"retention.ms": "-1"})
    rig.configure([FLOOD, TOTAL], time=None)
    producer = Producer(rig.client)
    for second in [1] * 101 + [61] * 7 + [200] * 3:
        producer.produce(rig.input, b'{"ip": "a"}', timestamp=(T0 + second) * 1000)
    producer.flush(60)
    rig.worker()
    rig.wait(lambda: len(rig.windows()) == 2)
    assert [window["value"] for window in rig.windows().values()] == [101, 7]


def test_state_larger_than_a_record_is_sent_and_stored_in_pieces(rig):
    rig.create(1)
    rig.configure([FLOOD, TOTAL])
    events = [{"ts": T0 + n / 100, "ip": os.urandom(450).hex()} for n in range(4000)] + burst("a", 150, 41)
    worker = rig.worker()
    rig.send(events)
    rig.wait_for_counted(len(events))
    rig.stop(worker)
    rig.worker()
    rig.assert_exact(events, until=120)
    for role in ("partials", "panes-changelog"):
        assert max(json.loads(record.key())[3] for record in rig.catch_up(role)) > 2


def test_a_missing_key_and_an_alert_too_large_for_its_topic_stop_no_later_alert(rig):
    rig.create(1)
    rig.create(1, f"{rig.name}.alerts", **{"max.message.bytes": "1200"})
    rig.configure([FLOOD, TOTAL])
    worker = rig.worker()
    rig.send([*burst(None, 150, 1), *burst("x" * 1000, 150, 2), *burst("203.0.113.7", 150, 3)])
    rig.settle(120)
    assert sorted(alert["key"]["ip"][:11] for alert in rig.alerts("firing")) == ["203.0.113.7", "x" * 11]
    assert len(rig.alerts("resolved")) == 2
    assert "is too large" in worker.log.read_text()
