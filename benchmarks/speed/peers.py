"""Runs the programs in benchmarks/peers.

Each takes the job as one JSON argument and prints JSON Lines: `{"read": N}` now and then, and for each window
`{"end", "visitors", "flood", "hot-pages", "flooders"}`, in order of time.
"""

import json
import select
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Iterator, Sequence
from functools import cache
from pathlib import Path

from benchmarks.speed import job
from benchmarks.speed.exact import Answers, RunError, check, window_ends
from benchmarks.speed.meter import ROOT, Cost, Meter
from benchmarks.speed.topics import Topic
from benchmarks.speed.traffic import HEALTH_CHECK, TRUSTED, Traffic, client_name, page_name

_PYTHON = ROOT / ".venv-peers" / "bin" / "python"


def python_peer(module: str) -> list[object]:
    if not _PYTHON.exists():
        raise RunError("the peers are not installed; `make bench` installs them")
    return [_PYTHON, "-m", f"benchmarks.peers.{module}"]


@cache
def kafka_streams() -> list[object]:
    project = ROOT / "benchmarks" / "peers" / "kafka-streams"
    build = ["mvn", "--batch-mode", "--quiet", "compile", "dependency:copy-dependencies"]
    if not shutil.which("mvn"):
        raise RunError("the Kafka Streams peer needs Maven and a JDK")
    if subprocess.run(build, cwd=project, stdout=sys.stderr).returncode:
        raise RunError("Maven could not build the Kafka Streams peer")
    classes = f"{project}/target/classes:{project}/target/dependency/*"
    options = ["-Xmx256m", "-XX:+UseSerialGC", "-Dorg.slf4j.simpleLogger.defaultLogLevel=warn"]
    return ["java", *options, "-cp", classes, "Flood"]


def run_job(command: Sequence[object], topic: Topic, group: str) -> Cost:
    last, answers = window_ends(topic.traffic)[-1], Answers()
    with tempfile.TemporaryDirectory() as folder:
        argument = job_argument(topic, group, folder=folder)
        with Meter([*command, argument], stdout=subprocess.PIPE) as meter:
            for line in printed_lines(meter):
                if "read" in line:
                    meter.mark(line["read"])
                elif note_window(answers, line) >= last:
                    break
            cost = meter.cost(topic.records)
    check(topic.traffic, answers)
    return cost


def run_reader(module: str, topic: Topic, group: str, events: int) -> Cost:
    """A program on our own Faust that only counts, until it has read `events`."""
    argument = job_argument(topic, group, events=events)
    command = [sys.executable, "-m", f"benchmarks.peers.{module}", argument]
    with Meter(command, stdout=subprocess.PIPE) as meter:
        for line in printed_lines(meter):
            if line["read"] >= events:
                break
            meter.mark(line["read"])
        return meter.cost(line["read"])


def run_duckdb(file: Path, traffic: Traffic) -> Cost:
    answers = Answers()
    command = [*python_peer("duckdb_query"), _argument(file=str(file))]
    with tempfile.TemporaryFile() as output:
        with Meter(command, stdout=output) as meter:
            meter.wait()
            cost = meter.cost(len(traffic))
        output.seek(0)
        for line in output:
            note_window(answers, json.loads(line))
    # Its distinct count has a fixed, small size, and approx_top_k gives no counts to set against a limit.
    check(traffic, answers, distinct_error=0.6, finds_floods=False)
    return cost


def job_argument(topic: Topic, group: str, **particulars: object) -> str:
    return _argument(bootstrap=topic.bootstrap, topic=topic.name, group=group, **particulars)


def _argument(**particulars: object) -> str:
    return json.dumps(
        {
            "window_ms": job.WINDOW_MS,
            "slide_ms": job.SLIDE_MS,
            "lateness_ms": job.LATENESS_MS,
            "partitions": job.PARTITIONS,
            "limit": job.LIMIT,
            "top": job.TOP,
            "trusted_clients": list(map(client_name, TRUSTED.tolist())),
            "trusted_page": page_name(HEALTH_CHECK),
            "settings": {},
            **particulars,
        }
    )


def printed_lines(meter: Meter) -> Iterator[dict]:
    pipe, rest = meter.processes[0].stdout, b""
    while meter.running():
        if select.select([pipe], [], [], 0.5)[0]:
            *lines, rest = (rest + pipe.read1()).split(b"\n")
            yield from (json.loads(line) for line in lines if line.startswith(b"{"))
    raise meter.failure("ended before its last answer")


def note_window(answers: Answers, line: dict) -> int:
    for rule in job.RULES:
        answers.windows[rule["name"], line["end"]] = line[rule["name"]]
    answers.flooders.update(line["flooders"])
    return line["end"]
