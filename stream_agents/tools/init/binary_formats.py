"""Telling the binary formats apart."""

import re
from collections.abc import Iterator

from stream_agents.charsets import detect
from stream_agents.errors import InputError
from stream_agents.events.formats.binary import framing
from stream_agents.events.formats.binary.avro.container import MAGIC as AVRO_MAGIC
from stream_agents.events.formats.binary.registry.cache import Registry
from stream_agents.tools.init.draft import Draft, Guess
from stream_agents.tools.init.sample import Sample

_CONTROL_BYTES = re.compile(rb"[\0-\x08\x0e-\x19\x1c-\x1f]")
_GOFLOW2 = re.compile(rb".{0,2}\x08[\x01-\x04].*\xf0\x06", re.DOTALL)
"""Perhaps a length, then the kind of exporter, and later the tag of `time_received_ns`."""
_OTLP = re.compile(rb".{0,4}\x0a.{1,4}[\x0a\x12]", re.DOTALL)


def is_binary(sample: Sample) -> bool:
    def binary(head: bytes) -> bool:
        head = head[:2000]
        controls = len(_CONTROL_BYTES.findall(head.strip(b"\0")))
        return detect(head, None)[0] == "utf-8" and (controls * 100 > len(head) or head[:4] == AVRO_MAGIC)

    return sum(map(binary, sample.heads)) * 2 > len(sample.heads)


def guesses(sample: Sample, draft: Draft) -> Iterator[Guess]:
    """To try in turn. `draft` has the schema options given."""
    head = sample.heads[0]
    if "registry" in draft.input:
        yield _from_registry(sample, draft)
    elif schema := draft.input.get("schema"):
        is_avro = schema.lower().endswith((".avsc", ".json"))
        name = "Avro" if is_avro else "Protobuf"
        yield Guess({"format": name.lower()}, f"{name}, with the schema {schema}")
    elif head.startswith(AVRO_MAGIC) and not sample.from_kafka:
        yield Guess({"format": "avro"}, "an Avro container file. A worker also needs `schema` or `registry`")
    elif sample.from_kafka and sum(bool(framing.schema_id(v)) for v in sample.heads) * 2 > len(sample.heads):
        id = next(filter(None, map(framing.schema_id, sample.heads)))
        raise InputError(
            f"the values are in Confluent's framing (schema {framing.spell(id)}); "
            "give the schema registry with --registry URL"
        )
    elif _GOFLOW2.match(head[:1000]):
        yield Guess({"format": "protobuf", "schema": "goflow2"}, "goflow2's binary output")
    elif _OTLP.match(head):
        yield Guess({"format": "otlp"}, "OpenTelemetry logs in Protobuf")


def _from_registry(sample: Sample, draft: Draft) -> Guess:
    config = draft.config(format="protobuf").registry
    assert config
    registry = Registry(config)
    registry.wait_for(ids := registry.missing(sample.heads if sample.from_kafka else []))
    source = next(filter(None, (registry.source(id) for id, _ in ids.most_common())), None)
    if source is None:
        raise InputError(f"no value in the sample names a schema that the registry at {config.url} has")
    if source.type not in ("AVRO", "PROTOBUF"):
        raise InputError(f"the values' schema is of the type {source.type}; only Avro and Protobuf are read")
    return Guess({"format": source.type.lower()}, f"{source.type.title()} in Confluent's framing")
