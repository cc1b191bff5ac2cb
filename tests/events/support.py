"""Short ways to read events and to look at them."""

import math

from stream_agents.config.input import InputConfig
from stream_agents.events.batch import MISSING
from stream_agents.events.decoder import Decoder
from stream_agents.events.files.reader import read_files

T0 = 1_767_607_200_000  # 2026-01-05T10:00:00Z


def decoder(texts=(), numbers=(), **options):
    if options.get("format", "json") in ("json", "csv"):
        options.setdefault("time", "ts")
    return Decoder(InputConfig(**options), texts, numbers, seed=7)


def column(events, field):
    values, codes = events.text(field)
    assert len(set(values)) == len(values)
    return [None if code == MISSING else values[code] for code in codes]


def rows(events, texts=(), numbers=()):
    """Each event as `(time, *texts, *numbers)`."""
    columns = [column(events, field) for field in texts]
    columns += [[None if math.isnan(n) else n for n in events.numbers(field).tolist()] for field in numbers]
    return list(zip(events.times.tolist(), *columns, strict=True))


def kinds(unreadable):
    return [(bad.position, bad.reason.partition(":")[0]) for bad in unreadable]


def read(folder, content, texts=(), numbers=(), rate=None, **options):
    """The rows and the unreadable lines of a file with this content."""
    path = folder / "input"
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    batches = list(read_files([path], decoder(texts, numbers, **options), rate=rate))
    found = [row for events in batches for row in rows(events, texts, numbers)]
    return found, [bad for events in batches for bad in events.unreadable]
