"""When windows close on workers: quiet, lagging, racing and new partitions."""

import signal
import time

from confluent_kafka import TopicPartition

from tests import exact
from tests.kafka.harness import QUICK
from tests.traffic import FLOOD, T0, TOTAL, background, burst, in_order

SILENCE = {"name": "silence", "measure": "count", "window": "1s", "below": 1}


def test_a_flood_on_one_of_four_partitions_then_silence(rig):
    rig.create(4)
    rig.configure([FLOOD], idle="1h")
    worker = rig.worker()
    rig.send(burst("203.0.113.7", 200, 58), partition=2)
    assert rig.wait(rig.alerts)[0]["value"] > 100, "no window can close, so this is an early firing"
    assert rig.windows("flood") == {}
    rig.stop(worker)


def test_with_no_further_event_windows_close_incidents_resolve_and_silence_fires(rig):
    rig.create(4)
    rig.configure([FLOOD | {"window": "2s"}, SILENCE], idle="1s", lateness="1s")
    rig.worker()
    rig.send(burst("203.0.113.7", 200, 0), partition=2)
    rig.wait(lambda: len(rig.alerts()) == 3)
    assert rig.incidents() == [("203.0.113.7", T0 + 2, T0 + 4)]
    assert rig.incidents("silence") == [(None, T0 + 2, None)]
    assert rig.wait(lambda: rig.windows("flood"))[T0 + 2]["top"][0]["value"] == 200

    rig.send([{"ts": T0 + 1.5, "ip": "straggler"}], partition=0)
    (reject,) = rig.wait(lambda: rig.read("rejects"))
    assert (reject["outcome"], reject["reason"]) == ("late", "late: its partition was idle")


def test_empty_and_unreadable_partitions_follow_a_busy_one(rig):
    rig.create(3)
    rig.configure([FLOOD, TOTAL], idle="1s")
    rig.worker()
    second = 0

    def step():
        nonlocal second
        rig.send(background(second, second + 10), partition=1)
        rig.send([b"unreadable"], partition=2)
        second += 10
        return len(rig.windows()) >= 5

    rig.wait(step)
    assert {window["value"] for window in rig.windows().values()} == {120}
    assert {reject["event"] for reject in rig.read("rejects")} == {"unreadable"}


def test_late_and_unreadable_events_reach_the_rejects_with_their_origin(rig):
    rig.create(1)
    rig.configure([FLOOD, TOTAL])
    rig.worker()
    opening = [{"ts": T0 + second, "ip": "c"} for second in (*range(0, 100, 5), 100, 100, 100)]
    just_inside, far_outside = {"ts": T0 + 95, "ip": "a"}, {"ts": T0 + 20, "ip": "b"}
    rig.send([*opening, just_inside, far_outside, b"\xff{", None, just_inside])
    rig.settle(120)
    assert rig.windows()[T0 + 120]["value"] == 13
    late, broken, null = rig.read("rejects")
    assert (late["outcome"], late["event"]) == ("late", f'{{"ts": {T0 + 20}, "ip": "b"}}')
    assert late["origin"] == {"topic": rig.input, "partition": 0, "offset": 24}
    assert (broken["outcome"], broken["event_base64"]) == ("rejected", "/3s=")
    assert (null["outcome"], null["origin"]["offset"]) == ("rejected", 26)


def test_thousands_of_rejects_arrive_in_order_around_one_that_is_too_large(rig):
    rig.create(1)
    rig.create(1, f"{rig.name}.rejects", **{"max.message.bytes": "300000"})
    rig.configure([FLOOD, TOTAL])
    sent = [f"bad {number}" for number in range(6_000)]
    rig.send([text.encode() for text in [*sent[:5_990], "\1" * 60_000, *sent[5_990:]]])
    worker = rig.worker()
    rig.settle(120)
    assert [reject["event"] for reject in rig.read("rejects")] == sent
    assert "1 rejects are too large" in worker.log.read_text()


def test_a_lopsided_backlog_is_read_to_its_end(rig):
    rig.create(3)
    rig.configure([FLOOD, TOTAL])
    dense = [{"ts": T0 + number // 200, "ip": f"client-{number % 900}"} for number in range(60_000)]
    sparse = [{"ts": T0 + 600 + number * 60, "ip": "slow"} for number in range(6_000)]
    rig.send(dense, 0)
    rig.send(sparse, 1)
    rig.worker()
    rig.assert_exact(dense + sparse, until=361_200)


def test_a_days_backlog_with_one_steady_breach_is_one_incident(rig):
    rig.create(3)
    rig.configure([FLOOD, TOTAL], idle="1s")
    events = burst("203.0.113.7", 1440 * 120, 0, 86_400)
    rig.send(events)
    rig.worker()
    rig.wait(lambda: all(len(rig.windows(rule)) >= 1439 for rule in ("flood", "total")))  # two evaluators
    assert rig.incidents() == [("203.0.113.7", T0 + 60, None)]
    assert {window["value"] for window in rig.windows().values()} == {120}
    assert rig.total("late") == 0


def test_a_partition_hours_ahead_waits_for_the_others(rig):
    rig.create(32)  # each gets half a megabyte of credit
    rig.configure([FLOOD, TOTAL])
    ahead = [{"ts": T0 + n / 20, "ip": f"client-{n:030}"} for n in range(216_000)]
    rig.send(ahead, partition=0)
    rig.worker()
    status = rig.wait(lambda: (s := rig.status("source").get(f"{rig.input}:0")) and s["held"] and s)
    assert status["offset"] < len(ahead) / 2
    behind = burst("203.0.113.7", 150, 3600, 30)
    rig.send(behind, partition=1)
    rig.assert_exact(ahead + behind, until=3 * 3600 + 60)


def test_workers_held_back_see_no_silence_and_nothing_late(rig):
    rig.create(2)
    rig.configure([SILENCE | {"window": "2s"}, TOTAL | {"window": "2s"}], idle="2s", lateness="2s")
    worker, sent = rig.worker(), []

    def traffic_until(condition):
        def step():
            sent.extend(events := [{"ts": time.time(), "ip": "a"}] * 6)
            rig.send(events)
            return condition()

        rig.wait(step)

    traffic_until(rig.windows)
    worker.send_signal(signal.SIGSTOP)
    resume_at = time.time() + 5
    traffic_until(lambda: sent[-1]["ts"] > resume_at)
    worker.send_signal(signal.SIGCONT)
    traffic_until(lambda: max(rig.windows()) > resume_at)
    counts = exact.counts(sent, 2)
    assert all(window["value"] == counts[end][None] for end, window in rig.windows().items())
    assert rig.alerts() == []
    assert rig.read("rejects") == []


def test_several_input_topics_and_added_partitions(rig):
    other = f"{rig.name}-other"
    rig.create(2)
    rig.create(3, other)
    rig.configure([FLOOD, TOTAL], topics=[rig.input, other])
    rig.worker(), rig.worker()
    first = in_order(background(0, 200), burst("203.0.113.7", 150, 70, 30))
    rig.send(first[::2])
    rig.send(first[1::2], topic=other)
    rig.wait(lambda: rig.windows() and len(rig.owners()) == 2)
    rig.grow(4)
    second = in_order(background(200, 500), burst("203.0.113.8", 150, 250, 30))
    rig.send(second[::2])
    rig.send(second[1::2], topic=other)
    rig.assert_exact(first + second, until=600)


def test_offsets_lost_to_retention_are_reported_and_are_not_taken_for_silence(rig):
    rig.create(1)
    rig.configure([TOTAL, SILENCE | {"window": "1m"}])
    worker = rig.worker()
    rig.send(background(0, 100))
    rig.wait_for_counted(200)
    rig.stop(worker)
    rig.send(background(100, 600))
    partition = TopicPartition(rig.input, 0, 900)
    rig.admin.delete_records([partition])[partition].result()
    worker = rig.worker()
    rig.settle(600)
    assert "offsets 200 to 899 were deleted before they were read" in worker.log.read_text()
    rig.wait(lambda: rig.status("source")[f"{rig.input}:0"]["lost"] == 700)
    assert rig.windows()[T0 + 600]["value"] == 120
    assert rig.alerts() == []


def test_start_latest_leaves_history_unread(rig):
    rig.create(1)
    rig.send(burst("203.0.113.7", 200, 0))
    rig.configure([FLOOD, TOTAL], kafka=QUICK | {"start": "latest"})
    rig.worker()
    rig.wait_for_commit()
    rig.send(events := background(0, 120))
    rig.assert_exact(events, until=180)
