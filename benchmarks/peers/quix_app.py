"""The job on Quix Streams."""

import json
import sys
from collections import defaultdict

from quixstreams import Application, message_context

from benchmarks.peers.windows import Windows

BATCH = 5_000

job = json.loads(sys.argv[1])
windows = Windows(job)
pending = defaultdict(list)
due_ms = defaultdict(int)


def collect(value: bytes, _key: None, time_ms: int, _headers: None) -> None:
    partition = message_context().partition
    batch = pending[partition]
    batch.append(value)
    if len(batch) >= BATCH or time_ms >= due_ms[partition]:
        windows.add(partition, pending.pop(partition))
        due_ms[partition] = time_ms + job["slide_ms"]


app = Application(
    job["bootstrap"],
    consumer_group=job["group"],
    auto_offset_reset="earliest",
    state_dir=job["folder"],
    loglevel="WARNING",
    # By default librdkafka rests for a second whenever its queue is full.
    consumer_extra_config={"fetch.queue.backoff.ms": 10},
)
app.dataframe(app.topic(job["topic"], value_deserializer="bytes")).update(collect, metadata=True)
app.run()
