"""The executable's contract: streams, exit codes and messages."""

import gzip
import json
import os
import pty
import subprocess
import sys

import pytest
import yaml

from tests.traffic import FLOOD, T0, TOTAL, background, burst, in_order

COMMAND = [sys.executable, "-m", "stream_agents"]


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    config = {"name": "cli", "input": {"time": "ts"}, "rules": [FLOOD, TOTAL]}
    (tmp_path / "c.yaml").write_text(yaml.safe_dump(config))
    events = [*in_order(background(0, 150), burst("\x1b[2Jflooder", 150, 10)), {"ts": T0, "ip": "late"}]
    (tmp_path / "e.jsonl").write_text("".join(json.dumps(event) + "\n" for event in events) + "broken\n")
    return tmp_path


def run(*arguments, **options):
    return subprocess.run([*COMMAND, *arguments], capture_output=True, timeout=120, **options)


def test_replay_prints_the_same_json_lines_from_a_file_and_a_pipe_in_any_process(folder):
    done = run(
        "replay", "c.yaml", "e.jsonl", "--stats", "stats.json", env=os.environ | {"PYTHONHASHSEED": "1"}
    )
    piped = run(
        "replay",
        "c.yaml",
        "-",
        input=gzip.compress((folder / "e.jsonl").read_bytes()),
        env=os.environ | {"TZ": "Asia/Tokyo"},
    )
    assert (done.returncode, done.stdout) == (0, piped.stdout)
    assert [json.loads(line)["state"] for line in done.stdout.splitlines()] == ["firing", "resolved"]
    stats = json.loads((folder / "stats.json").read_text())
    assert stats == {"read": 452, "counted": 450, "whitelisted": 0, "late": 1, "rejected": 1}
    assert b"e.jsonl:451: late" in done.stderr
    assert b"e.jsonl:452: " in done.stderr


def test_windows_prints_a_line_for_each_rule_and_window(folder):
    lines = [json.loads(line) for line in run("replay", "c.yaml", "e.jsonl", "--windows").stdout.splitlines()]
    assert [(line["rule"], line.get("value")) for line in lines] == [
        (rule, value) for total in (270, 120, 60) for rule, value in (("flood", None), ("total", total))
    ]
    assert len(lines[0]["top"]) == 10


def test_a_terminal_gets_readable_lines_and_no_escape_from_a_key(folder):
    ours, theirs = pty.openpty()
    subprocess.run([*COMMAND, "replay", "c.yaml", "e.jsonl"], stdout=theirs, check=True, timeout=120)
    shown = os.read(ours, 10_000).decode()
    os.close(ours)
    os.close(theirs)
    assert "flood: \\x1b[2Jflooder sent 150 events in 1m (limit 100)" in shown
    assert "\x1b[2J" not in shown


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("replay c.yaml missing.log", "missing.log: no such file"),
        ("replay missing.yaml e.jsonl", "missing.yaml"),
        ("replay c.yaml c.yaml", "no event could be read"),
        ("replay c.yaml e.jsonl --stats nowhere/stats.json", "no such folder"),
        ("reply c.yaml e.jsonl", "did you mean 'replay'"),
        ("worker c.yaml --no-web", "input.topics"),
        ("alerts c.yaml --rule flod", "did you mean 'flood'"),
        ("whitelist add c.yaml ip a --expires soon", "must be a duration"),
    ],
)
def test_an_expected_error_exits_2_with_no_traceback(folder, arguments, words):
    done = run(*arguments.split())
    assert (done.returncode, done.stdout) == (2, b"")
    assert words in done.stderr.decode()
    assert b"Traceback" not in done.stderr


def test_a_sketch_that_does_not_exist_is_refused_with_its_line(folder):
    rule = "  - name: a\n    measure: distinct\n    of: ip\n    window: 1m\n    sketch: hlll\n"
    (folder / "c.yaml").write_text(f"name: a\ninput: {{time: ts}}\nrules:\n{rule}")
    assert b"c.yaml:8: rule 'a'" in run("replay", "c.yaml", "e.jsonl").stderr


def test_help_lists_every_command_and_replay_imports_no_kafka_client(folder):
    listed = run("--help").stdout.decode()
    assert all(
        f"  {name} " in listed for name in ("demo", "worker", "record", "test", "tune", "check", "whitelist")
    )
    code = "import stream_agents, sys; list(stream_agents.replay('c.yaml', 'e.jsonl')); print(*sys.modules)"
    modules = subprocess.run([sys.executable, "-c", code], capture_output=True, check=True).stdout.split()
    assert b"stream_agents.engine.evaluation.shard" in modules
    assert not {b"faust", b"aiokafka"} & set(modules)


def test_a_config_that_asks_for_absurd_memory_is_refused(folder):
    rule = FLOOD | {"error": 0.000002, "window": "1h", "slide": "1s"}
    (folder / "c.yaml").write_text(yaml.safe_dump({"name": "a", "input": {"time": "ts"}, "rules": [rule]}))
    done = run("check", "c.yaml")
    assert done.returncode == 2
    assert b"Rule 'flood' takes the most" in done.stderr
