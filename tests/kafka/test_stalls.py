"""Stalls whose cause lies with a producer or another worker, and a config that is reread."""

import json

from confluent_kafka import Producer

from tests.traffic import FLOOD, T0, TOTAL, burst


def test_an_open_transaction_is_named_until_it_ends(rig):
    rig.create(2)
    # With a short slide and `idle`, windows are overdue by the time that the transaction is named.
    rig.configure([FLOOD, TOTAL, TOTAL | {"name": "quick", "window": "1s"}], health=True, idle="15s")
    writer = Producer(rig.client | {"transactional.id": rig.name, "transaction.timeout.ms": 600_000})
    writer.init_transactions(60)
    writer.begin_transaction()
    writer.produce(rig.input, json.dumps({"ts": T0, "ip": "aborted"}).encode(), partition=1)
    assert writer.flush(60) == 0
    rig.send(events := burst("203.0.113.7", 150, 1))
    worker = rig.web_worker()
    words = f"An open transaction at offset 0 of {rig.input}:1"
    rig.wait(lambda: words in (rig.status("source").get(f"{rig.input}:1", {}).get("stall") or ""))
    assert rig.status("source")[f"{rig.input}:0"]["stall"] is None
    assert rig.readiness(worker) == 503
    (firing,) = rig.wait(lambda: rig.health("windows-not-closing"))
    assert words in firing["message"]
    writer.abort_transaction(60)
    rig.assert_exact(events, until=120)
    rig.wait(lambda: rig.readiness(worker) == 200)
    rig.settle(300)
    rig.wait(
        lambda: [alert["state"] for alert in rig.health("windows-not-closing")] == ["firing", "resolved"]
    )
    assert worker.log.read_text().count(f"warning: {words}") == 1


def test_workers_whose_rules_differ_say_so_until_sighup_makes_them_agree(rig):
    rig.create(1)  # so one of the two reads no input
    rig.configure([FLOOD, TOTAL])
    old = rig.ready_worker()
    rig.configure([FLOOD | {"above": 200}, TOTAL])
    new = rig.ready_worker()
    for worker, other in ((old, new), (new, old)):
        rig.wait_for_log(worker, f":{other.pid} differ from this one's in: flood.")
        assert rig.readiness(worker) == 200
    rig.reload(old)
    rig.wait_for_log(new, "No worker with other rules is left")
    assert [worker.log.read_text().count("differ from") for worker in (old, new)] == [1, 1]


def test_sighup_keeps_the_counts_and_a_bad_config_changes_nothing(rig):
    rig.create(2)
    rig.configure([FLOOD | {"above": 1000}, TOTAL])
    worker = rig.ready_worker()
    rig.send(before := burst("203.0.113.7", 60, 1))
    rig.wait_for_counted(60)

    rig.path.write_text(rig.path.read_text().replace("above:", "abvoe:"))
    rig.reload(worker)
    rig.wait_for_log(worker, "did you mean 'above'")
    rig.configure([FLOOD, TOTAL], topics=["no-such-topic"])
    rig.reload(worker)
    rig.wait_for_log(worker, "stays in force: the input topic 'no-such-topic' does not exist")
    assert rig.readiness(worker) == 200
    assert worker.log.read_text().count("Dashboard at") == 1

    rig.configure([FLOOD, TOTAL])
    rig.reload(worker)
    rig.wait(lambda: worker.log.read_text().count("Dashboard at") == 2)
    rig.send(after := burst("203.0.113.7", 60, 20))
    rig.assert_exact(before + after, until=120)
    rig.stop(worker)
