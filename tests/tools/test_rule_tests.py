import json
from collections import Counter
from pathlib import Path

import pytest

from stream_agents import load_config, replay
from stream_agents.engine.plan import Plan
from stream_agents.tools.inline_events import START_MS, batches
from stream_agents.tools.rule_tests import read_tests
from tests.tools.support import FLOOD, ROOT, config, log, recording, steady

SHIPPED = sorted((ROOT / "configs").glob("*.yaml"))
FLOODS = "[{event: {}, count: 202, over: 30s, vary: {ip: [a, b]}}]"
CALM = "[{event: {ip: a}}]"


def write(tests, rules=(FLOOD,), **input):
    config(list(rules), **input)
    Path("tests.yaml").write_text(f"config: config.yaml\ntests:\n{tests}")
    return "tests.yaml"


@pytest.mark.parametrize("path", SHIPPED, ids=lambda path: path.stem)
def test_a_shipped_config_passes_tests_for_calm_and_for_each_rule(run, path):
    tests = path.parent / "tests" / path.name
    assert {result["passed"] for result in run("test", tests).results} == {True}
    expected = [test.expect for test in read_tests(tests)]
    rules = load_config(path).rules
    alerting = {r.name for r in rules if r.trigger}
    assert {entry.rule for entries in expected for entry in entries} == alerting
    assert [] in expected


@pytest.mark.parametrize(("count", "fired"), [(1000, []), (1001, [("flood", {"ip": "203.0.113.7"})])])
def test_a_rule_is_tested_through_the_python_api(count, fired):
    events = [
        {"time": START_MS + n, "ip": "203.0.113.7", "url": f"/{n}", "status": 200} for n in range(count)
    ]
    alerts = replay(ROOT / "configs/web.yaml", events)
    assert [(alert.rule, alert.key) for alert in alerts if alert.state == "firing"] == fired


def test_a_failure_shows_the_difference(run):
    expect = "[{rule: flood, key: {ip: a}}, {rule: flood, key: {ip: a}}]"
    path = write(
        f"- {{name: two, input: {FLOODS}, expect: {expect}}}\n- {{name: calm, input: {CALM}, expect: []}}"
    )
    ran = run("test", path, code=1, terminal=True)
    assert [line.strip() for line in ran.out.splitlines()] == [
        "FAILED  tests.yaml:3: two",
        "- {rule: flood, key: {ip: a}} was expected, and did not fire",
        "+ {rule: flood, key: {ip: b}} fired at 2026-01-01 00:01:00Z: "
        "flood: b sent 101 events in 1m (limit 100)",
        "events: 202 read, 202 counted, 0 whitelisted, 0 late, 0 rejected",
        "ok      tests.yaml:4: calm",
    ]
    piped = run("test", path, code=1)
    assert [result["passed"] for result in piped.results] == [False, True]
    assert "did not fire" in piped.err


def test_input_may_be_files_or_a_recording(run):
    log(steady(0, 30), "a.jsonl"), log(steady(30, 60), "b.jsonl"), recording([steady(0, 30), steady(0, 30)])
    expect = "expect: [{rule: flood, key: {ip: 192.0.2.1}}]"
    run(
        "test",
        write(
            f"- {{name: a, input: [b.jsonl, a.jsonl], {expect}}}\n- {{name: b, input: sample.rec, {expect}}}"
        ),
    )
    run("test", write(f"- {{name: a, input: [a.jsonl, b.jsonl], rate: 10, {expect}}}", time=None))


def test_inline_events_are_spread_varied_and_merged(run):
    path = write(
        """- name: x
  input:
    - {event: {client: {address: "{ip}"}, url: "/{n}/{x}"}, count: 8, at: 1s, over: 4s,
       vary: {ip: 192.0.2.0/30, n: 9..10}}
    - {event: '{"ts": "{time}", "client": {"address": "z"}, "url": "/"}', at: 1200ms}
  expect: []""",
        [FLOOD | {"by": ["ip", "url"]}],
        fields={"ip": "client.address"},
    )
    (test,) = read_tests(path)
    (events,) = batches(test.repeats, Plan(test.config).decoder)
    assert (events.times - START_MS).tolist() == [1000, 1200, *range(1500, 5000, 500)]
    ips, urls = ([column.values[code] for code in column.codes] for column in map(events.text, ("ip", "url")))
    assert ips[:3] + ips[5:6] == ["192.0.2.0", "z", "192.0.2.1", "192.0.2.0"]
    assert Counter(urls) == {"/9/{x}": 4, "/10/{x}": 4, "/": 1}


@pytest.mark.parametrize(
    "input",
    [
        {"time": None},
        {"time": "meta.when"},
        {"time_format": "%d/%m/%Y %H:%M:%S", "timezone": "Asia/Tokyo"},
        {"format": "csv", "columns": ["ts", "ip"]},
        {"format": "access-log", "time": None},
        {"unwrap": "message"},
    ],
)
def test_inline_events_get_a_time_that_the_config_reads(run, input):
    path = write(f"- {{name: x, input: {FLOODS}, expect: []}}", **input)
    fired = run("test", path, code=1).results[0]["unexpected"]
    assert [(alert["value"], alert["window"]["end"]) for alert in fired] == [
        (101, "2026-01-01T00:01:00Z")
    ] * 2


@pytest.mark.parametrize(
    ("test", "words"),
    [
        (f"input: {CALM}", "--update"),
        (f"input: {CALM}, expects: []", "did you mean 'expect'"),
        (f"input: {CALM}, expect: [{{rule: flod}}]", "did you mean 'flood'"),
        (f"input: {CALM}, expect: [{{rule: flood, key: {{client: a}}}}]", "a key with ip"),
        ("input: [], expect: []", "files or inline events"),
        ("input: gone.log, expect: []", "no file"),
        ("input: events.jsonl, expect: []", "holds no events"),
        ("input: [{event: {ts: soon}}], expect: []", "cannot be read"),
        ("input: [{event: {ts: 5}, over: 1m}], expect: []", "would do nothing"),
        ("input: [{event: {path: /}}], expect: []", "derived from 'url'"),
        ("input: [{event: line, vary: {ip: [a]}}], expect: []", "no {ip}"),
        ("input: [{event: {}, vary: {n: 9..1}}], expect: []", "such as 1..500"),
        ("input: [{event: {}, count: 1e12}], expect: []", "10,000,000"),
    ],
)
def test_a_test_that_could_show_nothing_is_refused_with_its_line(run, test, words):
    log([])
    error = run("test", write(f"- {{name: x, {test}}}", fields={"path": {"from": "url"}}), code=2).err
    assert "tests.yaml:3: " in error
    assert words in error


A, B, C = (f"{{rule: flood, key: {{ip: {ip}}}}}" for ip in "abc")
UPDATES = [
    (FLOODS, "", f"    expect:\n      - {A}\n      - {B}\n"),
    (CALM, "", "    expect: []\n"),
    (CALM, "    expect:  # none\n", "    expect: []  # none\n"),
    (FLOODS, "    expect:\n", f"    expect:\n      - {A}\n      - {B}\n"),
    (FLOODS, "    expect: []  # why\n", f"    expect:  # why\n      - {A}\n      - {B}\n"),
    (CALM, f"    expect:\n      - {A}\n      - {{rule: gone}}\n", "    expect: []\n"),
    (
        FLOODS,
        f"    expect:  # why\n    # b-list\n    - {B}  # kept\n    - rule: flood\n      key: {{ip: c}}\n",
        f"    expect:  # why\n    # b-list\n    - {B}  # kept\n    - {A}\n",
    ),
    (FLOODS, f"    expect:\n      - {C}\n      - {A}\n", f"    expect:\n      - {A}\n      - {B}\n"),
    (FLOODS, f"    expect: [{B},   {A}]\n", f"    expect: [{B},   {A}]\n"),
]


@pytest.mark.parametrize(("input", "before", "after"), UPDATES)
@pytest.mark.parametrize(
    ("encoding", "newline"), [("utf-8", "\n"), ("utf-8-sig", "\r\n"), ("utf-16", "\r\n")]
)
def test_update_changes_the_expectations_alone(run, input, before, after, encoding, newline):
    def text(expect, flow):
        return (
            f"# café 🙂\nconfig: config.yaml\ntests:\n  - name: one  # first\n    input: {input}\n{expect}"
            f"\n  # second\n  - {{name: two, input: {FLOODS}{flow}}}\n# the end\n"
        ).replace("\n", newline)

    config([FLOOD])
    Path("tests.yaml").write_bytes(text(before, "").encode(encoding))
    run("test", "--update", "tests.yaml")
    assert Path("tests.yaml").read_bytes() == text(after, f", expect: [{A}, {B}]").encode(encoding)
    run("test", "tests.yaml")


def test_update_writes_any_key_so_that_it_reads_back(run):
    keys = ["null", "010", "a: {b}, #c", "it's\nhere", "\x1b[2J", "é ${X}", "x" * 300]
    log([event for key in keys for event in steady(0, 2, 60, key)])
    path = write("- name: x\n  input: events.jsonl")
    run("test", "--update", path)
    assert sorted(entry.key["ip"] for entry in read_tests(path)[0].expect) == sorted(keys)
    assert len(Path(path).read_text().splitlines()) == 5 + len(keys)


def test_update_leaves_shared_expectations_alone(run):
    path = write(
        f"- {{name: x, input: {FLOODS}, expect: &none []}}\n- {{name: y, input: {CALM}, expect: *none}}"
    )
    before = Path(path).read_text()
    assert "without anchors" in run("test", "--update", path, code=2).err
    assert Path(path).read_text() == before
    assert len(list(Path().iterdir())) == 2


def test_health_alerts_are_not_among_a_tests_incidents(run):
    rules = config([FLOOD, FLOOD | {"name": "users", "by": "user"}], more={"health": True})
    test = {"name": "flood", "input": [{"event": {"ip": "a"}, "count": 2000, "over": "30s"}]}
    test["expect"] = [{"rule": "flood", "key": {"ip": "a"}}]
    Path("tests.yaml").write_text(json.dumps({"config": rules, "tests": [test]}))
    (outcome,) = run("test", "tests.yaml").results
    assert "has not found user" in " ".join(outcome["warnings"])
