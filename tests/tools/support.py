import json
from pathlib import Path

import yaml

from stream_agents.events.files.recording import Record, RecordingWriter

ROOT = Path(__file__).parents[2]
T0 = 1_700_000_040
FLOOD = {"name": "flood", "measure": "count", "by": "ip", "window": "1m", "above": 100}
SILENCE = {"name": "silence", "measure": "count", "window": "1m", "below": 1}


def config(rules, *, path="config.yaml", more=None, **input):
    input = {key: value for key, value in {"time": "ts", "lateness": "5s", **input}.items() if value}
    Path(path).write_text(yaml.safe_dump({"name": "shop", "input": input, "rules": rules, **(more or {})}))
    return path


def log(events, path="events.jsonl"):
    Path(path).write_text("".join(f"{json.dumps(event)}\n" for event in events))
    return path


def steady(start, end, per_second=2, ip="192.0.2.1"):
    return [{"ts": T0 + n / per_second, "ip": ip} for n in range(start * per_second, end * per_second)]


def recording(partitions, *, behind=(), path="sample.rec", frame=500):
    """Each partition's events in turn, which is the worst order for a reader."""
    with open(path, "wb") as file:
        writer = RecordingWriter(file, {"in": len(partitions)})
        for number, events in enumerate(partitions):
            records = [
                Record(offset, int(event["ts"] * 1000), None, json.dumps(event).encode())
                for offset, event in enumerate(events)
            ]
            for first in range(0, max(len(records), number in behind), frame):
                more = number in behind or first + frame < len(records)
                writer.write(("in", number), records[first : first + frame], behind=more)
        writer.end()
    return path
