"""Topics that are deleted and created again, so that their offsets start over."""

import json
from pathlib import Path

from stream_agents.kafka.worker import pieces
from stream_agents.kafka.worker.continuity import LogMark
from tests.traffic import FLOOD, T0, TOTAL, background, burst


def test_an_input_that_outgrows_the_checkpoint_before_the_worker_returns(rig):
    rig.create(1)
    rig.configure([FLOOD, TOTAL], health=True)
    worker = rig.worker()
    rig.send(before := background(0, 100))
    rig.wait_for_counted(len(before))
    rig.stop(worker)
    rig.remake(1)
    rig.send(after := burst("203.0.113.7", 120, 101) + background(102, 240))
    worker = rig.worker()
    rig.assert_exact(before + after, until=300)
    assert worker.log.read_text().count("made anew, so it is read from its start") == 1
    assert rig.status("source")[f"{rig.input}:0"]["lost"] == 1
    firing = rig.wait(lambda: rig.health("input-lost"))[0]
    assert (firing["state"], firing["value"]) == ("firing", 1)
    assert f"{rig.input}:0" in firing["message"]
    rig.settle(600)
    rig.wait(lambda: [alert["state"] for alert in rig.health("input-lost")] == ["firing", "resolved"])


def test_an_input_that_comes_back_with_fewer_partitions_under_running_workers(rig):
    rig.create(4)
    rig.configure([FLOOD, TOTAL])
    workers = [rig.worker(), rig.worker()]
    rig.wait(lambda: len(rig.owners()) == 2)
    rig.send(before := background(0, 100) + burst("203.0.113.7", 80, 100))
    rig.wait_for_counted(len(before))
    rig.remake(2)
    rig.send(after := burst("203.0.113.7", 30, 102))
    assert rig.wait(rig.alerts)[0]["value"] > 100, "it takes what every old partition had counted"
    rig.assert_exact(before + after, until=180)
    assert [worker.poll() for worker in workers] == [None, None]


def test_partials_that_outgrow_the_evaluators_checkpoints(rig):
    rig.create(1)
    rig.configure([FLOOD, TOTAL])
    worker = rig.worker()
    rig.send(before := burst("192.0.2.1", 10, 1))
    rig.wait_for_counted(len(before))
    rig.stop(worker)
    topic = f"{rig.name}.partials"
    written = len(rig.catch_up("partials"))
    rig.remake(4, topic)
    for partition in range(4):
        rig.send([b"not a partial"] * (written + 1), partition, topic)
    worker = rig.worker()
    rig.send(after := burst("203.0.113.7", 150, 2))
    rig.assert_exact(before + after, until=120)
    assert worker.log.read_text().count(f"Passing over offset 0 of {topic}") == 4
    assert worker.log.read_text().count("made anew, so it is read from its start") == 4
    assert all(shard["lost"] == 1 for shard in rig.status("shard").values())


def test_partials_progress_and_whitelist_deleted_under_a_running_worker(rig):
    rig.create(1)
    rig.configure([FLOOD, TOTAL])
    worker = rig.ready_worker()
    rig.run("whitelist", "add", rig.path, "ip", "203.0.113.7")
    rig.wait(lambda: rig.send(burst("203.0.113.7", 1, 1)) or rig.total("whitelisted"))
    rig.forget_records()
    for role in ("partials", "progress", "whitelist"):
        rig.delete(f"{rig.name}.{role}")
    rig.wait_for_log(worker, "its 1 live entries are gone")
    rig.wait_for_log(worker, "partials:0: the topic was deleted and made anew")
    rig.send(burst("203.0.113.7", 150, 61))
    rig.settle(180)
    assert rig.incidents() == [("203.0.113.7", T0 + 120, T0 + 180)]


def test_stored_log_marks_open_and_a_key_without_one_fits_any_log():
    unmarked, marked = json.loads((Path(__file__).parent / "golden" / "log-mark-1.json").read_text())
    old, new = (LogMark.from_text(pieces.read_key(key.encode()).label) for key in (unmarked, marked))
    assert new == LogMark("Npg33w8LQEq450Gl04IVJA", partitions=4, epoch=7, rewound=1200)
    assert marked.count(new.to_text()) == 1
    assert new.is_of("Npg33w8LQEq450Gl04IVJA")
    assert not new.is_of("AAAAAAAAQEq450Gl04IVJA")
    assert old.is_of("AAAAAAAAQEq450Gl04IVJA")
