"""A real worker's peak memory under the worst traffic that we could devise, beside the ceiling from `check`.

`python -m benchmarks.memory` runs configs/web.yaml on six partitions, and exits 1 if the peak is over the
ceiling or under a third of it. It needs Linux. docs/memory.md describes the traffic.
"""

import json
import random
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import closing
from datetime import UTC, datetime
from functools import cache
from pathlib import Path

import yaml
from confluent_kafka import Consumer, Producer, TopicPartition
from confluent_kafka.admin import AdminClient, NewTopic

from benchmarks.speed.topics import Topics
from stream_agents.local_kafka.broker import broker_address

CONFIGS = Path(__file__).parents[1] / "configs"
COMMAND = (sys.executable, "-m", "stream_agents")
PARTITIONS = 6
START, SECONDS = 1_767_600_000, 360
KEYS_A_SECOND = 590
"""In each partition. A pane of `flood` is then just short of the size at which it is pruned."""
LONGEST_WAIT_S = 900


@cache
def stamp(second: int) -> str:
    return f"{datetime.fromtimestamp(START + second, UTC):%d/%b/%Y:%H:%M:%S +0000}"


def line(rng: random.Random, second: int, kind: int) -> bytes:
    """From a new address in a new network. Some have long random text, which no checkpoint can compress."""
    ip = "2" + rng.randbytes(16).hex(":", 2)[1:]
    path, agent = rng.randbytes(4).hex(), "a"
    if kind % 8 == 0:
        path, agent = rng.randbytes(62).hex(), rng.randbytes(100).hex()
    if kind % 40 == 0:
        ip, path = "h" + rng.randbytes(125).hex(), "😀" + rng.randbytes(500).hex()
    status = (401, 404, 404, 500)[kind // 3 % 4]
    return f'{ip} - - [{stamp(second)}] "GET /{path} HTTP/1.1" {status} 1 "-" "{agent}"'.encode()


def second_of_traffic(rng: random.Random, second: int) -> Iterator[bytes]:
    """Towards the end, two events in five are off time, which is as many as leave the clock alone."""
    for number in range(KEYS_A_SECOND):
        yield line(rng, second, number)
        if second >= SECONDS - 70 and number % 3:
            late, far_ahead = second - rng.randrange(70, 290), second + rng.randrange(3_600, 90_000)
            yield line(rng, {1: late, 2: far_ahead}.get(number % 12, second + 55), number)
    if second == SECONDS - 5:  # The largest batch to decode: the longest lines that servers log, compressed.
        for number in range(3_000):
            yield line(rng, second, 1).replace(b"GET /", f"GET /😀{number:08000}".encode())


def fill(bootstrap: str, topic: str) -> int:
    options = {"bootstrap.servers": bootstrap, "log_level": 2}
    admin = AdminClient(options)
    admin.create_topics([NewTopic(topic, PARTITIONS, config={"retention.ms": "-1"})])[topic].result()
    producer = Producer(options | {"compression.type": "lz4", "linger.ms": 200, "enable.idempotence": True})
    rng, sent = random.Random(0), 0
    for second in range(SECONDS):
        for partition in range(PARTITIONS):
            for value in second_of_traffic(rng, second):
                producer.produce(topic, value, partition=partition)
                sent += 1
        while len(producer) > 40_000:
            producer.poll(0.05)
    if producer.flush(120):
        sys.exit("the broker did not take all the events")
    return sent


def write_config(folder: Path, bootstrap: str, name: str, topic: str) -> Path:
    config = yaml.safe_load((CONFIGS / "web.yaml").read_text())
    config |= {"name": name, "kafka": {"bootstrap": bootstrap}}
    config["input"]["topics"] = [topic]
    shutil.copy(CONFIGS / "trusted.txt", folder)
    (folder / "web.yaml").write_text(yaml.safe_dump(config))
    return folder / "web.yaml"


def ceiling(config: Path) -> int:
    printed = subprocess.check_output([*COMMAND, "check", config, "--json", f"--partitions={PARTITIONS}"])
    return next(each for each in map(json.loads, printed.splitlines()) if each["type"] == "worker")[
        "memory_bytes"
    ]


def peak(config: Path, bootstrap: str, name: str, topic: str, events: int) -> int:
    """The worker's highest resident memory by the time that it has checkpointed every event."""
    partitions = [TopicPartition(topic, number) for number in range(PARTITIONS)]
    options = {"bootstrap.servers": bootstrap, "group.id": name, "enable.auto.commit": False, "log_level": 2}
    deadline = time.monotonic() + LONGEST_WAIT_S
    with closing(Consumer(options)) as offsets, subprocess.Popen([*COMMAND, "worker", config]) as worker:
        try:
            while sum(max(each.offset, 0) for each in offsets.committed(partitions, 60)) < events:
                if worker.poll() is not None or time.monotonic() > deadline:
                    sys.exit("the worker did not read all the events")
                time.sleep(1)
            time.sleep(20)  # The partitions go idle, and all their open panes reach the evaluators at once.
            status = Path(f"/proc/{worker.pid}/status").read_text()
            return 1024 * int(status.partition("VmHWM:")[2].split()[0])
        finally:
            worker.terminate()


def main() -> int:
    with (
        broker_address() as bootstrap,
        closing(Topics(bootstrap)) as topics,
        tempfile.TemporaryDirectory() as folder,
    ):
        name, topic = topics.new_name(), topics.new_name()
        config = write_config(Path(folder), bootstrap, name, topic)
        events, most = fill(bootstrap, topic), ceiling(config)
        taken = peak(config, bootstrap, name, topic, events)
    print(f"{events:,} events: a peak of {taken / 1e6:,.0f} MB, and a ceiling of {most / 1e6:,.0f} MB")
    return 0 if most / 3 <= taken <= most else 1


if __name__ == "__main__":
    sys.exit(main())
