"""Each binary format's rate as a share of JSON's: `python -m benchmarks.binary_formats`.

The same events are replayed from a file and from a recording of Kafka values, with one rule, so that parsing
is most of the cost. Each format's run follows one of JSON, and the figure is the median of the pairs' ratios.
Set STREAM_AGENTS_KERNEL=off to compare with JSON in plain Python, since the kernel reads no binary format.
"""

import io
import json
import statistics
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path

import click
import fastavro
import numpy as np
from google.protobuf.message_factory import GetMessageClass
from opentelemetry.proto.logs.v1.logs_pb2 import LogsData

from stream_agents import replay
from stream_agents.cli.heap import tune_heap
from stream_agents.events.files.recording import Record, RecordingWriter
from stream_agents.events.formats.binary.byte_stream import write_varint
from stream_agents.events.formats.binary.protobuf.descriptors import from_file

TYPES = {"ts": "long", "ip": "string", "method": "string", "path": "string"}
TYPES |= {"status": "long", "bytes": "long", "agent": "string"}
AVSC = {"type": "record", "name": "Hit", "fields": [{"name": k, "type": v} for k, v in TYPES.items()]}
FIELDS = [f"{kind.replace('long', 'int64')} {name} = {n};" for n, (name, kind) in enumerate(TYPES.items(), 1)]
RULE = {"name": "flood", "measure": "count", "by": "ip", "window": "1m", "above": 1000}
FLOODER = "203.0.113.7"


def events(count: int) -> Iterator[dict]:
    for n, rank in enumerate((np.random.default_rng(1).integers(0, 60_000, count)).tolist()):
        ip = FLOODER if n % 20 == 0 else f"10.1.{rank >> 8}.{rank & 255}"
        values = (1_767_607_200_000 + n // 10, ip, "GET", f"/catalog/item/{rank % 5000}", 200, rank)
        yield dict(zip(TYPES, (*values, "Mozilla/5.0 (X11; Linux)"), strict=True))


def otlp_requests(hits: list[dict]) -> Iterator[bytes]:
    for first in range(0, len(hits), 500):
        request = LogsData()
        records = request.resource_logs.add().scope_logs.add().log_records
        for hit in hits[first : first + 500]:
            record = records.add(time_unix_nano=hit["ts"] * 10**6)
            for key in list(TYPES)[1:]:
                kind = "int_value" if TYPES[key] == "long" else "string_value"
                record.attributes.add(key=key, value={kind: hit[key]})
        yield request.SerializeToString()


def write(folder: Path, hits: list[dict]) -> dict[str, dict]:
    """Each format's config, file and recording."""
    (folder / "hit.avsc").write_text(json.dumps(AVSC))
    (folder / "hit.proto").write_text(f'syntax = "proto3"; message Hit {{ {" ".join(FIELDS)} }}')
    message = GetMessageClass(from_file(folder / "hit.proto").pool.FindMessageTypeByName("Hit"))
    parsed = fastavro.parse_schema(AVSC)

    def written(writer: Callable, content: object) -> bytes:
        writer(stream := io.BytesIO(), parsed, content)
        return stream.getvalue()

    formats = {
        "json": ({"time": "ts"}, [json.dumps(hit, separators=(",", ":")).encode() for hit in hits]),
        "avro": (
            {"time": "ts", "schema": "hit.avsc"},
            [written(fastavro.schemaless_writer, h) for h in hits],
        ),
        "protobuf": ({"time": "ts", "schema": "hit.proto"}, [message(**h).SerializeToString() for h in hits]),
        "otlp": ({}, list(otlp_requests(hits))),
    }
    for name, (options, values) in formats.items():
        config = {"name": "bench", "input": {"format": name, **options}, "rules": [RULE]}
        (folder / f"{name}.yaml").write_text(json.dumps(config))
        delimited = b"".join(write_varint(len(value)) + value for value in values)
        content = {"json": b"\n".join(values), "avro": written(fastavro.writer, hits)}.get(name, delimited)
        (folder / f"{name}.file").write_bytes(content)
        with (folder / f"{name}.recording").open("wb") as file:
            writer = RecordingWriter(file, {"hits": 1})
            writer.write(("hits", 0), [Record(n, 0, None, v) for n, v in enumerate(values)], behind=False)
            writer.end()
    return formats


def cpu_seconds(folder: Path, name: str, source: str) -> float:
    started = time.process_time()
    alerts = list(replay(folder / f"{name}.yaml", folder / f"{name}.{source}"))
    seconds = time.process_time() - started
    assert {alert.key["ip"] for alert in alerts} == {FLOODER}
    return seconds


@click.command()
@click.option("--events", "count", default=200_000, show_default=True)
@click.option("--pairs", default=5, show_default=True)
def main(count: int, pairs: int) -> None:
    tune_heap()
    with tempfile.TemporaryDirectory() as work:
        folder = Path(work)
        for name in list(write(folder, list(events(count))))[1:]:
            for source in ("file", "recording"):
                runs = [[cpu_seconds(folder, each, source) for each in ("json", name)] for _ in range(pairs)]
                ratios = sorted(base / own for base, own in runs)
                rate = count / statistics.median(own for _, own in runs)
                click.echo(
                    f"{name:9} {source:10} {rate:9,.0f} a CPU-second, {statistics.median(ratios):.2f} of "
                    f"JSON's rate ({ratios[0]:.2f} to {ratios[-1]:.2f})"
                )


if __name__ == "__main__":
    main()
