"""Workers on default settings under a seeded mix of faults, against an exact count of what was sent.

Exits 1 if an event or an incident was lost or doubled.
"""

import argparse
import json
import random
import signal
import statistics
import sys
import tempfile
import threading
import time
from collections import Counter
from pathlib import Path

from confluent_kafka import Producer

from stream_agents.local_kafka.broker import LocalBroker
from tests.kafka.harness import Rig
from tests.traffic import T0

RATE = 25_000
FLOOD_EVENTS = 144
WINDOW_S = 10
MOST_SECONDS = 1800
RULES = [
    # A flood is dealt over every partition, and passes the limit only with all of them.
    {"name": "flood", "measure": "count", "by": "ip", "window": "10s", "above": FLOOD_EVENTS - 1},
    {"name": "total", "measure": "count", "window": "10s"},
    {"name": "clients", "measure": "distinct", "of": "ip", "window": "10s"},
]
CLIENTS = 20_000


class Traffic(threading.Thread):
    """RATE events for each second of event time, and in each a flood from a new client."""

    def __init__(self, rig: Rig) -> None:
        super().__init__(daemon=True)
        self.rig = rig
        self.seconds = 0
        self.sent_at: dict[str, float] = {}
        self.stop = threading.Event()
        self.failed = 0

    def run(self) -> None:
        settings = {"enable.idempotence": True, "queue.buffering.max.messages": 2_000_000}
        producer = Producer(self.rig.client | settings | {"delivery.report.only.error": True})
        started = time.monotonic()
        while self.seconds < MOST_SECONDS and not self.stop.wait(started + self.seconds - time.monotonic()):
            second, partitions = self.seconds, self.rig.partitions[self.rig.input]
            producer.list_topics(self.rig.input, 120)
            self.sent_at[f"flood-{second}"] = time.time()
            for n in range(RATE):
                ip = f"flood-{second}" if n < FLOOD_EVENTS else f"client-{(second * RATE + n) * 7 % CLIENTS}"
                value = f'{{"ts":{T0 + second}.{n * 1000 // RATE:03},"ip":"{ip}"}}'
                producer.produce(self.rig.input, value, partition=n % partitions, on_delivery=self._failed)
            producer.poll(0)
            self.seconds += 1
        self.failed += producer.flush(120)

    def _failed(self, *_: object) -> None:
        self.failed += 1


class Faults:
    def __init__(self, rig: Rig, broker: LocalBroker, traffic: Traffic, chance: random.Random) -> None:
        self.rig, self.broker, self.traffic, self.chance = rig, broker, traffic, chance
        self.workers = [rig.worker(), rig.worker()]
        self.recoveries: list[float] = []

    def await_alerts(self, since: float) -> float:
        """Seconds from `since` until a flood that was sent after it has its alert."""
        sent_at = self.traffic.sent_at
        self.rig.wait(lambda: any(sent_at[a["key"]["ip"]] > since for a in self.rig.alerts("firing")), 180)
        return time.time() - since

    def _victim(self):
        self.rig.wait(lambda: self.rig.owners() == {worker.pid for worker in self.workers})
        return self.workers.pop(self.chance.randrange(len(self.workers)))

    def kill(self) -> None:
        self.rig.kill(self._victim())
        killed_at = time.time()
        if not self.workers or self.chance.random() < 0.5:
            self.workers.append(self.rig.worker())
        self.recoveries.append(self.await_alerts(killed_at))

    def kill_in_recovery(self) -> None:
        newcomer = self.rig.worker()
        self.rig.wait_for_log(newcomer, "Took over")
        self.rig.kill(newcomer)
        self.recoveries.append(self.await_alerts(time.time()))

    def terminate(self) -> None:
        self.rig.stop(self._victim())
        self.workers += [] if self.workers else [self.rig.worker()]

    def scale_out(self) -> None:
        if len(self.workers) == 3:
            self.terminate()
        self.workers.append(self.rig.worker())

    def freeze(self) -> None:
        frozen = self._victim()
        frozen.send_signal(signal.SIGSTOP)
        self.workers += [] if self.workers else [self.rig.worker()]
        self.await_alerts(time.time())
        frozen.send_signal(signal.SIGCONT)
        self.workers.append(frozen)

    def kill_broker(self) -> None:
        self.broker.kill()
        self.broker.start()

    def add_partition(self) -> None:
        self.rig.grow(self.rig.partitions[self.rig.input] + 1)


MIX = ["kill"] * 8 + ["terminate"] * 4 + ["scale_out"] * 5 + ["kill_in_recovery", "freeze"] * 3
MIX += ["kill_broker", "add_partition"]


def compare(rig: Rig, seconds: int) -> dict[str, int]:
    sent = Counter(T0 + (second // WINDOW_S + 1) * WINDOW_S for second in range(seconds))
    totals, clients = rig.windows("total"), rig.windows("clients")
    errors = [totals.get(end, {"value": 0})["value"] - count * RATE for end, count in sent.items()]
    raised = Counter(key for key, _, _ in rig.incidents())
    floods = {f"flood-{second}" for second in range(seconds)}
    whole = [(w, CLIENTS + WINDOW_S) for end, w in clients.items() if sent[end] == WINDOW_S]
    return {
        "events lost": -sum(error for error in errors if error < 0),
        "events doubled": sum(error for error in errors if error > 0),
        "events rejected": len(rig.records("rejects")),
        "incidents missed": len(floods - raised.keys()),
        "incidents doubled": sum(count - 1 for count in raised.values()),
        "incidents unfounded": len(raised.keys() - floods),
        "incidents unresolved": sum(end is None for _, _, end in rig.incidents()),
        "distinct intervals missed": sum(not w["lower"] <= truth <= w["upper"] for w, truth in whole),
    }


def run(rig: Rig, broker: LocalBroker, options: argparse.Namespace) -> bool:
    chance = random.Random(options.seed)
    rig.create(6)
    rig.configure(RULES, kafka={}, lateness=None, idle=None)
    traffic = Traffic(rig)
    faults = Faults(rig, broker, traffic, chance)
    traffic.start()
    faults.await_alerts(time.time())
    done: Counter[str] = Counter()
    while done.total() < options.faults or traffic.seconds * RATE < options.events:
        for name in chance.sample(MIX, len(MIX))[: max(1, options.faults - done.total())]:
            time.sleep(chance.random() * 2)  # so that faults fall anywhere between checkpoints
            getattr(faults, name)()
            faults.await_alerts(time.time())
            done[name] += 1
            print(f"{done.total():3} {name}, at {traffic.seconds * RATE:,} events", file=sys.stderr)
    traffic.stop.set()
    traffic.join()
    assert not traffic.failed, "the broker did not take every event, so there is no exact answer"
    rig.settle((traffic.seconds // WINDOW_S + 2) * WINDOW_S)
    wrong, ids = compare(rig, traffic.seconds), [alert["id"] for alert in rig.alerts()]
    summary = {"seed": options.seed, "events": traffic.seconds * RATE, "incidents": traffic.seconds}
    summary |= {"faults": done.total(), "of each kind": done} | wrong
    summary["alerts repeated with the same id"] = len(ids) - len(set(ids))
    if faults.recoveries:
        summary["seconds from a kill to alerts (target 15)"] = {
            "median": round(statistics.median(faults.recoveries), 1),
            "longest": round(max(faults.recoveries), 1),
        }
    print(json.dumps(summary, indent=2))
    return not any(wrong.values())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--faults", type=int, default=50)
    parser.add_argument("--events", type=int, default=10_000_000)
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder, LocalBroker() as broker:
        rig = Rig(broker.bootstrap, Path(folder))
        try:
            sys.exit(0 if run(rig, broker, options) else 1)
        finally:
            rig.close()


if __name__ == "__main__":
    main()
