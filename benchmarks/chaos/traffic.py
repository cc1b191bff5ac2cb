"""Senders that share every partition, and an exact record of what they sent."""

import threading
import time
from collections import Counter, defaultdict
from dataclasses import dataclass, field
from typing import NamedTuple

from confluent_kafka import Producer

SHARES = (16, 16, 16, 6, 2, 2, 1, 1)
"""How the traffic is divided among the senders."""
UNRELIABLE = range(3, len(SHARES))
"""The senders that faults may strike."""
CLIENTS = 10_000
RATES = range(3_000, 100_001)
"""At these, every regular client is far under the limit."""
LIMIT = 143
WINDOW_S = 10
_TICKS = 5
"""In each second."""
_MOST_SECONDS = 4 * 3600

CLIENT_OPTIONS = {
    "topic.metadata.refresh.interval.ms": 1_000,  # to leave a frozen broker about as soon as the cluster does
    "socket.timeout.ms": 5_000,
    "socket.connection.setup.timeout.ms": 3_000,
    "allow.auto.create.topics": False,
}


class Flood(NamedTuple):
    sent_at: float
    fault: str | None


class Batch(NamedTuple):
    stamp_ms: int
    clients: list[bytes]
    fault: str | None
    flood: str | None


@dataclass
class Sender:
    rate: int
    fault: str | None = None
    skew_s: float = 0
    stalled: bool = False
    backlog: list[Batch] = field(default_factory=list)


def window_end(stamp_s: float) -> int:
    return (int(stamp_s // WINDOW_S) + 1) * WINDOW_S


class Traffic(threading.Thread):
    """Each second brings a new client with one event over the limit, and a new one exactly at it.

    Their events are dealt over all partitions, so one event that is lost or doubled changes the verdict.
    A sender with a fault has such a pair every third second too.
    """

    def __init__(self, rig, rate: int) -> None:
        super().__init__(daemon=True)
        self.rig = rig
        self.senders = [Sender(rate * share // sum(SHARES)) for share in SHARES]
        self.flooding = True
        self.stop = threading.Event()
        self.lock = threading.Lock()
        self.sent = self.failed = 0
        self.floods: dict[str, Flood] = {}
        self.in_window: Counter[int] = Counter()
        self.last_sent_at: dict[int, float] = {}
        self.newcomers: Counter[int] = Counter()
        """For each window, the clients that are not among the regular ones."""
        self.on_time: defaultdict[int, bytearray] = defaultdict(lambda: bytearray(2 * CLIENTS))
        """For each window, a mark at each place in `_regulars` that a sound sender has sent from."""
        self._regulars = [b"client-%d" % (n * 7 % CLIENTS) for n in range(2 * CLIENTS)]
        self._turn = 0
        options = {"enable.idempotence": True, "compression.type": "lz4", "request.timeout.ms": 4_000}
        options |= {"queue.buffering.max.messages": 4_000_000, "linger.ms": 20}
        options |= {"delivery.report.only.error": True, "on_delivery": self._count_failure}
        self._producer = Producer(rig.client | CLIENT_OPTIONS | options)
        self.partitions = rig.partitions[rig.input]

    def run(self) -> None:
        started = time.time()
        for tick in range(_MOST_SECONDS * _TICKS):
            now = started + tick / _TICKS
            if self.stop.wait(now - time.time()):
                break
            with self.lock:
                for number, sender in enumerate(self.senders):
                    sender.backlog.append(self._batch(number, tick, now))
                    while sender.backlog and not sender.stalled:
                        self._send(sender.backlog.pop(0))
            self._producer.poll(0)
        self.failed += self._producer.flush(120)

    def clients_between(self, end: int) -> tuple[int, int]:
        """The least and the most that a window can count. Some may have been only in late events."""
        marks = self.on_time[end]
        return (
            int.from_bytes(marks[:CLIENTS]) | int.from_bytes(marks[CLIENTS:])
        ).bit_count(), CLIENTS + self.newcomers[end]

    def use_partitions(self, count: int) -> None:
        self.rig.wait(
            lambda: len(self._producer.list_topics(timeout=30).topics[self.rig.input].partitions) == count
        )
        with self.lock:
            self.partitions = count

    def _batch(self, number: int, tick: int, now: float) -> Batch:
        sender, first = self.senders[number], self._turn % CLIENTS
        self._turn += sender.rate // _TICKS
        clients, flood = self._regulars[first : first + sender.rate // _TICKS], None
        if not sender.fault:
            self.on_time[window_end(now)][first : first + len(clients)] = b"\1" * len(clients)
        due = tick % (3 * _TICKS) == 0 if sender.fault else number == 0 and tick % _TICKS == 0
        if due and self.flooding:
            flood = f"flood-{number}-{tick // _TICKS}"
            clients += [flood.encode()] * (LIMIT + 1) + [flood.replace("flood", "calm").encode()] * LIMIT
        return Batch(int((now + sender.skew_s) * 1000), clients, sender.fault, flood)

    def _send(self, batch: Batch) -> None:
        fault = f'"fault":"{batch.fault}",' if batch.fault else ""
        start = f'{{"ts":{batch.stamp_ms // 1000}.{batch.stamp_ms % 1000:03},{fault}"ip":"'.encode()
        produce, topic = self._producer.produce, self.rig.input
        for partition in range(self.partitions):
            for client in batch.clients[partition :: self.partitions]:
                produce(topic, start + client + b'"}', None, partition)
        end = window_end(batch.stamp_ms // 1000)
        self.sent += len(batch.clients)
        self.in_window[end] += len(batch.clients)
        self.last_sent_at[end] = time.time()
        if batch.flood:
            self.floods[batch.flood] = Flood(time.time(), batch.fault)
            self.newcomers[end] += 2

    def _count_failure(self, *_: object) -> None:
        self.failed += 1
