"""From a fetch to events, in formats that the kernel has no scanner for too."""

import random

import pytest
import yaml
from aiokafka.record.default_records import DefaultRecordBatchBuilder
from faust.types import TP

from stream_agents import load_config
from stream_agents.engine.plan import Plan
from stream_agents.kafka.transport.batch import Batch
from stream_agents.kafka.transport.record_batches import split
from tests.kernel import generated, twins

LINE = '10.0.0.%d - - [05/Jan/2026:10:00:00 +0000] "GET / HTTP/1.1" 200 5'
INPUTS = [
    ({"format": "json", "time": "ts"}, '{"ts":1767607200,"ip":"10.0.0.%d"}'),
    ({"format": "json", "time": "ts", "records": "all"}, '{"all":[{"ts":1767607200,"ip":"10.0.0.%d"}]}'),
    ({"format": "access-log"}, LINE),
    ({"format": "access-log", "arrival_time": True}, LINE),
    ({"format": "access-log", "unwrap": "log"}, '{"log":"' + LINE.replace('"', '\\"') + '"}'),
    ({"format": "csv", "columns": ["ts", "ip"], "time": "ts"}, '1767607200,"10.0.0.%d"'),
    ({"format": "logfmt", "time": "ts"}, "ts=1767607200 ip=10.0.0.%d"),
    ({"format": "regex", "pattern": r"(?P<ts>\d+) (?P<ip>\S+)", "time": "ts"}, "1767607200 10.0.0.%d"),
]


@pytest.mark.parametrize("ending", ["", "\n", "odd"])
@pytest.mark.parametrize(("input", "line"), INPUTS, ids=[" ".join(map(str, each)) for each, _ in INPUTS])
def test_both_paths_give_the_same_events_at_the_same_offsets(tmp_path, input, line, ending):
    rule = {"name": "flood", "measure": "count", "by": "ip", "window": "1m"}
    (tmp_path / "config.yaml").write_text(yaml.dump({"name": "test", "input": input, "rules": [rule]}))
    rng, builder = random.Random(0), DefaultRecordBatchBuilder(2, 0, False, -1, -1, -1, 10**6)
    for offset in range(400):
        value = (line % (offset % 9) + ending).encode()
        if ending == "odd":
            value = generated.damaged(rng, "\n".join([line % 1] * rng.choice([0, 1, 1, 1, 2])))
        builder.append(offset, 1_767_607_200_000 + offset, None, value, [])
    fetched = bytes(builder.build())

    def read():
        decoder, found, rejected = Plan(load_config(tmp_path / "config.yaml")).decoder, [], []
        for part in Batch(TP("t", 0), 3, 400, record_batches=list(split(fetched))).slices(lambda: 150):
            events = decoder.records(part.values, part.timestamps)
            values, codes = events.text("ip")
            clients = [[*values, None][code] for code in codes]
            found += zip(part.offsets[events.positions].tolist(), events.times.tolist(), clients, strict=True)
            rejected += [(part.offsets[bad.position], bad.reason, bad.raw) for bad in events.unreadable]
        return found, rejected

    found, rejected = twins.same_on_both_paths(read)
    if ending == "odd":
        assert found
        assert rejected
    else:
        assert [(offset, ip) for offset, _, ip in found] == [(n, f"10.0.0.{n % 9}") for n in range(3, 400)]
