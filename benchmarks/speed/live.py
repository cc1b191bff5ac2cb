"""A worker on traffic as it happens: how soon it alerts, and what it costs once the traffic stops."""

import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from dataclasses import dataclass, replace

import msgspec
import numpy as np

from benchmarks.speed import job, ours
from benchmarks.speed.exact import RunError
from benchmarks.speed.topics import Sender, Topic, Topics
from benchmarks.speed.traffic import CLIENTS, Traffic, address_of, client_name, generate

RATE = 50_000
LIMIT = 1_000
FLOOD_EVENTS = 1_500
FLOOD_S = 0.3
FLOODS_PER_S = 10
WARM_UP_S = 3
STEP = 250
"""Events sent at a time."""


@dataclass(frozen=True)
class Live:
    latencies_ms: list[float]
    """For each flood, from just before the event that crosses the limit is sent until its alert is read."""
    events_per_s: float
    internal_share: float
    idle_cores: float


def measure(topics: Topics, seconds: int) -> Live:
    traffic, crossings = _with_floods(seconds)
    flood, *others = job.RULES
    rules = [flood | {"above": LIMIT, "max_incidents": 1_000}, *others]
    topic = topics.create(traffic)
    with ours.pipeline(topics, topic, rules) as running:
        while len(running.sources) < job.PARTITIONS:
            running.poll()
        stop = threading.Event()
        with ThreadPoolExecutor(1) as pool:
            listening = pool.submit(_listen, topics, running.name, set(crossings), stop)
            try:
                sent_at, input_bytes = _send(topic)
                listening.exception(timeout=15)
            except TimeoutError:
                pass  # reported below
            finally:
                stop.set()
        heard_at = listening.result()
        if missed := len(crossings.keys() - heard_at.keys()):
            raise running.meter.failure(f"{missed} of {len(crossings)} floods raised no alert in 15 s")
        latencies_ms = [1_000 * (heard_at[key] - sent_at[index // STEP]) for key, index in crossings.items()]
        if min(latencies_ms) < 0:
            raise RunError("a client was accused before it had crossed the limit")

        running.meter.running(pause_s=6)  # past the next checkpoint
        internal_share = running.internal_bytes() / input_bytes
        began, cpu_s = time.monotonic(), running.meter.cpu_s()
        running.meter.running(pause_s=seconds / 2)
        idle_cores = (running.meter.cpu_s() - cpu_s) / (time.monotonic() - began)
    return Live(latencies_ms, (len(traffic) - STEP) / (sent_at[-1] - sent_at[0]), internal_share, idle_cores)


def _with_floods(seconds: int) -> tuple[Traffic, dict[str, int]]:
    """The usual traffic with short floods in it, and for each the index of its event past the limit."""
    traffic = generate((WARM_UP_S + seconds + 1) * RATE, RATE)
    flooders = address_of(CLIENTS + np.arange(seconds * FLOODS_PER_S))
    stride = int(FLOOD_S * RATE) // FLOOD_EVENTS
    for number, flooder in enumerate(flooders):
        first = WARM_UP_S * RATE + number * RATE // FLOODS_PER_S + number % stride
        traffic.client[first : first + FLOOD_EVENTS * stride : stride] = flooder
    counted = np.where(traffic.counted(), traffic.client, 0)
    return traffic, {client_name(key): np.flatnonzero(counted == key)[LIMIT] for key in flooders.tolist()}


def _send(topic: Topic) -> tuple[list[float], int]:
    """Send in real time. Returns when each step was begun, and the bytes sent."""
    sender, sent_at = Sender(topic, linger_ms=5), []
    # Written beforehand, so that the harness leaves the cores to the worker and the broker.
    lead_ms = len(topic.traffic) // 200
    shift_ms = time.time_ns() // 1_000_000 + lead_ms - topic.traffic.time_ms[0]
    events = list(replace(topic.traffic, time_ms=topic.traffic.time_ms + shift_ms).events())
    began = time.monotonic() + max(0, events[0][0] / 1_000 - time.time())
    for start in range(0, len(events), STEP):
        time.sleep(max(0, began + start / RATE - time.monotonic()))
        sent_at.append(time.monotonic())
        sender.send(events[start : start + STEP])
    sender.flush()
    return sent_at, sum(len(value) for _, value in events)


def _listen(topics: Topics, name: str, flooders: set[str], stop: threading.Event) -> dict[str, float]:
    heard_at: dict[str, float] = {}
    with closing(topics.consumer(topics.partitions([f"{name}.alerts"]))) as consumer:
        while len(heard_at) < len(flooders) and not stop.is_set():
            message = consumer.poll(0.1)
            if message is not None and not message.error():
                key = msgspec.json.decode(message.value())["key"].get("ip")
                if key in flooders:
                    heard_at.setdefault(key, time.monotonic())
    return heard_at
