"""Crashes, restarts and rebalances, each against an exact count."""

import random
import signal

from confluent_kafka import OFFSET_END, TopicPartition

from tests.kafka.harness import QUICK
from tests.traffic import FLOOD, T0, TOTAL, background, burst, in_order


def traffic(start, end, per_second=50):
    """Calm traffic, and a flood from a new client in every third minute."""
    floods = [
        burst(f"203.0.113.{minute}", 150, minute * 60 + 10, 40)
        for minute in range(start, end)
        if minute % 3 == 1
    ]
    return in_order(
        background(start * 60, end * 60, per_second=1),
        *floods,
        *[
            burst(f"198.51.100.{n}", (end - start) * 60, start * 60, (end - start) * 60)
            for n in range(per_second)
        ],
    )


def test_sixty_events_a_restart_and_sixty_more_raise_one_alert(rig):
    rig.create(3)
    rig.configure([FLOOD, TOTAL])
    before, after = burst("203.0.113.7", 60, 1), burst("203.0.113.7", 60, 20)
    worker = rig.worker()
    rig.send(before)
    rig.wait_for_counted(60)
    rig.stop(worker)
    rig.worker()
    rig.send(after)
    assert rig.wait(rig.alerts)[0]["key"] == {"ip": "203.0.113.7"}
    rig.assert_exact(before + after, until=120)
    assert len(rig.alerts()) == 2


def test_killed_between_publishing_and_committing(rig):
    rig.create(2)
    rig.configure([FLOOD, TOTAL], kafka=QUICK | {"checkpoint": "1h"})
    worker = rig.worker()
    rig.wait_for_commit()
    events = traffic(0, 3, per_second=1)
    rig.send(events)
    rig.wait(lambda: rig.alerts("firing"))
    rig.kill(worker)
    rig.worker()
    rig.assert_exact(events, until=240)
    firing = rig.alerts("firing")
    assert len(firing) == 2, "the new worker reads the same partials, so it must say the same again"
    assert firing[0] == firing[1]
    follower = rig.start("alerts", rig.path, "--from-beginning")
    rig.wait(lambda: "resolved" in follower.out.read_text())
    assert follower.out.read_text().count("firing") == 1


def test_killed_at_random_moments_and_during_recovery(rig):
    rig.create(4)
    rig.configure([FLOOD, TOTAL], kafka={"session_timeout": "2s", "checkpoint": "300ms"})
    chance, events = random.Random(5), []
    for round in range(4):
        worker = rig.worker()
        rig.wait_for_log(worker, "Took over")
        chunk = traffic(round * 20, round * 20 + 20)
        events += chunk
        cut = chance.randrange(len(chunk)) if round != 2 else 0
        rig.send(chunk[:cut])
        rig.kill(worker)
        rig.send(chunk[cut:])
    rig.worker()
    rig.assert_exact(events, until=81 * 60)
    assert rig.total("counted") >= len(events)


def test_one_worker_then_three_then_one_under_load(rig):
    rig.create(6)
    rig.configure([FLOOD, TOTAL])
    events = []

    def load_until(condition):
        def step():
            minute = int(events[-1]["ts"] - T0) // 60 + 1 if events else 0
            events.extend(chunk := traffic(minute, minute + 1, per_second=5))
            rig.send(chunk)
            return condition()

        rig.wait(step)

    first = rig.worker()
    load_until(lambda: rig.owners() == {first.pid})
    others = [rig.worker(), rig.worker()]
    load_until(lambda: len(rig.owners()) == 3)
    rig.stop(first)
    rig.stop(others[0])
    load_until(lambda: rig.owners() == {others[1].pid})
    rig.assert_exact(events, until=(int(events[-1]["ts"] - T0) // 60 + 2) * 60)


def test_a_frozen_worker_wakes_after_its_partitions_have_moved(rig):
    rig.create(4)
    rig.configure([FLOOD, TOTAL])
    frozen, other = rig.worker(), rig.worker()
    rig.wait(lambda: len(rig.owners()) == 2)
    events = traffic(0, 12)
    third = len(events) // 3
    rig.send(events[:third])
    frozen.send_signal(signal.SIGSTOP)
    rig.send(events[third : 2 * third])
    rig.wait(lambda: rig.owners() == {other.pid})
    rig.wait_for_counted(2 * third)
    frozen.send_signal(signal.SIGCONT)
    rig.send(events[2 * third :])
    rig.wait(lambda: len(rig.owners()) == 2)
    rig.assert_exact(events, until=13 * 60)


def test_emptied_changelogs_lose_no_count_and_repeat_no_alert(rig):
    rig.create(2)
    rig.configure([FLOOD, TOTAL])
    worker = rig.worker()
    events = traffic(0, 8)
    half = next(n for n, event in enumerate(events) if event["ts"] > T0 + 4 * 60 + 45)
    for start in range(0, half, 2000):
        rig.send(events[start : min(start + 2000, half)])
    rig.wait(lambda: len(rig.alerts("firing")) == 2)
    rig.wait_for_counted(half)
    rig.stop(worker)
    for role in ("panes-changelog", "rules-changelog"):
        topic = f"{rig.name}.{role}"
        rig.alter(topic, {"cleanup.policy": "compact,delete"})
        partitions = [TopicPartition(topic, n, OFFSET_END) for n in range(2 if role[0] == "p" else 4)]
        assert all(done.result().low_watermark > 0 for done in rig.admin.delete_records(partitions).values())
    worker = rig.worker()
    rig.send(events[half:])
    rig.assert_exact(events, until=9 * 60)
    assert len(rig.alerts()) == 6
    assert "The changelog has nothing" in worker.log.read_text()


def test_changelogs_level_off_and_restore_after_compaction(rig):
    rig.create(1)
    rig.configure([FLOOD, TOTAL], kafka=QUICK | {"checkpoint": "100ms"})
    events, minute = [], 0

    def fill(minutes):
        nonlocal minute
        for _ in range(minutes):
            chunk = [{"ts": T0 + minute * 60 + n / 20, "ip": f"{minute}-{n}"} for n in range(1200)]
            events.extend(chunk)
            rig.send(chunk)
            rig.wait_for_commit()
            minute += 1

    def live_bytes():
        """What compaction will leave."""
        tables = [rig.catch_up(role) for role in ("panes-changelog", "rules-changelog")]
        return sum(
            len(value or b"") for table in tables for value in {m.key(): m.value() for m in table}.values()
        )

    worker = rig.worker()
    fill(6)  # past the first 6,000 events, during which panes may wait for the clock to be believed
    rig.stop(worker)
    steady = live_bytes()
    changelog = f"{rig.name}.panes-changelog"
    rig.alter(
        changelog, {"segment.ms": "100", "delete.retention.ms": "1", "min.cleanable.dirty.ratio": "0.01"}
    )
    worker = rig.worker()
    fill(12)
    rig.stop(worker)
    assert 0 < live_bytes() < 1.3 * steady
    written = len(rig.records("panes-changelog"))
    rig.wait(lambda: rig.count_records(changelog) < written / 2)
    rig.worker()
    rig.assert_exact(events, until=minute * 60)
