"""`stream-agents init`"""

import os
import re
import tempfile
from contextlib import ExitStack
from pathlib import Path

import click

from stream_agents.cli import console
from stream_agents.cli.signals import run_until_stopped
from stream_agents.config.document import read_document
from stream_agents.config.input import InputConfig
from stream_agents.config.kafka import KafkaConfig
from stream_agents.config.model import Config
from stream_agents.config.node import Node
from stream_agents.config.read_kafka import read_kafka
from stream_agents.config.schemas import BUILT_IN_SCHEMAS
from stream_agents.errors import InputError, StreamAgentsError
from stream_agents.events.files.recording import open_recording
from stream_agents.tools.init.compose import compose
from stream_agents.tools.init.draft import Draft, as_yaml
from stream_agents.tools.init.sample import FileSample, RecordedSample, Sample
from stream_agents.tools.init.shipped import Sections

_MAX_FILES = 16
_LATEST_RECORDS = 20_000


@click.command("init")
@click.argument("files", metavar="[FILE]...", nargs=-1)
@click.option("--topic", help="Sample the latest records of this topic, in place of files.")
@click.option("--bootstrap", metavar="HOST:PORT", help="[default: KAFKA_BOOTSTRAP, or localhost:9092]")
@click.option(
    "--kafka", "kafka_file", metavar="FILE", help="A YAML file with a `kafka` section, for TLS and SASL."
)
@click.option(
    "--schema", metavar="FILE", help="For Avro or Protobuf: an .avsc, a .proto or a descriptor set."
)
@click.option("--message", metavar="NAME", help="The Protobuf message, if the schema has several.")
@click.option("--registry", metavar="URL", help="For Avro or Protobuf in Confluent's framing.")
@click.option("--output", metavar="FILE", help="Write the config here, and not to stdout. It must not exist.")
def command(
    files: tuple[str, ...],
    topic: str | None,
    bootstrap: str | None,
    kafka_file: str | None,
    schema: str | None,
    message: str | None,
    registry: str | None,
    output: str | None,
) -> None:
    """Look at a sample of your events, and print a commented config for them."""
    if not (files or topic):
        raise click.UsageError("give a FILE, - for stdin, or --topic")
    if bootstrap and kafka_file:
        raise click.UsageError("give --bootstrap or --kafka, not both")
    if schema and registry:
        raise click.UsageError("give --schema or --registry, not both")
    if message and not (schema or registry):
        raise click.UsageError("--message needs --schema or --registry")
    if output and os.path.isfile(output) and os.path.getsize(output):
        raise InputError(f"{output}: it exists, so it is not replaced")
    draft, name = Draft(), _name(topic or files[0])
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="stream-agents-")))
        if topic and not files:
            files = (_record(topic, _kafka(bootstrap, kafka_file), folder),)
        sample, topics = _open(files, folder, draft, stack)
        topics = [topic] if topic else topics
        draft.set(
            "topics", topics or [name], "" if topics else "For a worker: the topic that has these events."
        )
        _add_schema_options(draft, schema, message, registry, output)
        try:
            config = compose(sample, draft, name, _kafka_section(bootstrap, kafka_file))
        except InputError as error:
            raise InputError(f"{topic or files[0]}: {error}") from None
    for line in (*draft.seen, *(f"check: {doubt}" for doubt in draft.doubts)):
        console.note(line.replace("\n", " "))
    try:
        with click.open_file(output or "-", "wb") as file:
            file.write(config.encode())
    except OSError as error:
        raise StreamAgentsError(f"cannot write {output or 'stdout'}: {error.strerror}") from None


def _name(source: str) -> str:
    """The pipeline's name, from which its own topics' names are made."""
    stem = re.sub(
        r"(\.(log|txt|jsonl?|ndjson|[ct]sv|avro|bin|pb|rec|gz|bz2|xz|zst|\d+))+$", "", Path(source).name
    )
    return re.sub(r"[^A-Za-z0-9_-]+", "-", stem).strip("-")[:100] or "events"


def _open(files: tuple[str, ...], folder: Path, draft: Draft, stack: ExitStack) -> tuple[Sample, list[str]]:
    """The sample, and the topics that it names."""
    if recording := stack.enter_context(open_recording(files)):
        recorded = RecordedSample(recording)
        if not recorded.heads:
            raise InputError(f"{', '.join(recording.topics)}: it holds no events yet")
        return recorded, list(recording.topics)
    sample, problems = FileSample(folder, min(len(files), _MAX_FILES)), []
    for name in files[:_MAX_FILES]:
        try:
            with click.open_file(name, "rb") as file:
                problem = sample.add(file)
        except OSError as error:
            raise InputError(f"{name}: {error.strerror}") from None
        if problem:
            problems.append(f"{name}: {problem}")
    if not sample.heads:
        raise InputError("\n".join(problems))
    draft.doubts += problems
    if len(files) > _MAX_FILES:
        draft.doubts.append(f"Only the first {_MAX_FILES} files were looked at.")
    return sample, []


def _kafka(bootstrap: str | None, kafka_file: str | None) -> KafkaConfig:
    if kafka_file:
        document = read_document(kafka_file, expand=True)
        return read_kafka(document.options({*document.entries(), "kafka"}, required=["kafka"])["kafka"])
    address = bootstrap or os.environ.get("KAFKA_BOOTSTRAP") or "localhost:9092"
    place = Path("--bootstrap")
    return read_kafka(Node({"bootstrap": Node(address, "bootstrap", place, 1)}, "kafka", place, 1))


def _kafka_section(bootstrap: str | None, kafka_file: str | None) -> str | None:
    if not (bootstrap or kafka_file):
        return None
    addresses = ",".join(_kafka(bootstrap, kafka_file).bootstrap)
    if kafka_file:
        sections = Sections(Path(kafka_file))
        return sections.typed(sections.entries["kafka"])
    return f"kafka:\n  bootstrap: {as_yaml(addresses)}"


def _record(topic: str, kafka: KafkaConfig, folder: Path) -> str:
    from stream_agents.kafka.clients.recorder import Recorder, Span

    config = Config(name="init", input=InputConfig(topics=(topic,)), rules=(), kafka=kafka)
    path = folder / "sample"
    recorder = Recorder(config, Span(latest=_LATEST_RECORDS), lambda _: None)
    run_until_stopped(recorder.run(lambda: path.open("wb")))
    if not path.exists():
        raise click.Abort
    return str(path)


def _add_schema_options(
    draft: Draft, schema: str | None, message: str | None, registry: str | None, output: str | None
) -> None:
    if schema:
        if not (schema in BUILT_IN_SCHEMAS or os.path.isfile(schema)):
            raise InputError(f"{schema}: no such file")
        draft.set("schema", schema)
        if schema not in BUILT_IN_SCHEMAS:
            # Paths start from the config's folder, which is unknown when it goes to stdout.
            path = (
                os.path.relpath(schema, os.path.dirname(output) or ".") if output else os.path.abspath(schema)
            )
            draft.written["schema"] = f"  schema: {as_yaml(path)}"
    if message:
        draft.set("message", message)
    if registry:
        draft.set("registry", {"url": registry})
        given = draft.config(format="protobuf").registry
        if given and given.username:
            written = as_yaml({"url": given.url, "username": given.username})[:-1]
            draft.written["registry"] = f"  registry: {written}, password: '${{REGISTRY_PASSWORD}}'}}"
            draft.doubts.append("The registry's password is not written here. Set REGISTRY_PASSWORD.")
