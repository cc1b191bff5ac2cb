import shlex
from pathlib import Path

from stream_agents.config.kafka import TOPIC_ROLES
from tests.tools.support import FLOOD, ROOT, T0, config, log, recording, steady

ERRORS = {"name": "errors", "measure": "sum", "of": "bytes", "where": {"status": 500}, "window": "1m"}
RATE = {"name": "rate", "measure": "count", "where": {"status": 500}, "window": "1m", "share_above": 0.5}
NOWHERE = {"kafka": {"bootstrap": "127.0.0.1:1"}}


def test_it_states_each_sketch_and_ceiling_with_no_broker(run):
    rules = [FLOOD, FLOOD | {"name": "lower", "above": 5}, FLOOD | {"name": "rough", "error": 0.01}]
    ran = run("check", config(rules, more=NOWHERE))
    flood, lower, rough = ran.of("rule")
    assert (rough["sketch"], rough["error"]) == ("misra-gries", "at most 1% of the total too low")
    assert (flood["shares_with"], lower["shares_with"], rough["shares_with"]) == (["lower"], ["flood"], [])
    assert rough["memory_bytes"] < flood["memory_bytes"] == flood["memory_bytes_longest_keys"]
    (worker,) = ran.of("worker")
    assert worker["memory_bytes"] > flood["memory_bytes"] + rough["memory_bytes"]
    assert ran.of("topic") == []
    (wider,) = run("check", "config.yaml", "--partitions", 12).of("worker")
    assert (worker["partitions"], wider["partitions"]) == (6, 12)
    assert wider["memory_bytes"] > worker["memory_bytes"]


def test_a_bad_config_is_refused_with_its_line(run):
    assert "config.yaml:" in run("check", config([FLOOD | {"abve": 1}]), code=2).err


def test_it_prints_the_topics_that_it_may_not_create(run):
    more = {"kafka": {"create_topics": False, "replication_factor": 3, "topics": {"alerts": "pager"}}}
    topics = run("check", config([FLOOD], more=more), "--partitions", 9).of("topic")
    commands = {topic["topic"]: shlex.split(topic["command"]) for topic in topics}
    assert len(commands) == len(TOPIC_ROLES)
    assert "pager" in commands
    assert "--partitions 9 --replication-factor 3" in " ".join(commands["shop.panes-changelog"])


def test_it_says_why_each_rule_counts_an_event_or_not(run):
    events = [
        {"ts": T0, "ip": "::ffff:203.0.113.7", "status": 500, "bytes": "12"},
        {"ts": T0, "ip": "192.0.2.9", "status": 500, "bytes": 1},
        {"ts": T0, "status": 200, "bytes": 3},
        {"ts": "soon"},
        {"ts": T0 - 30, "ip": "203.0.113.7"},
    ]
    more = {"whitelist": [{"field": "ip", "values": ["192.0.2.0/24"]}]}
    rules = [FLOOD, ERRORS | {"whitelist": False}, RATE]
    ran = run("check", config(rules, more=more, fields={"ip": {"type": "ip"}}), log(events))
    plain, listed, lacking, bad, late = ran.of("event")
    assert plain["fields"] == {"bytes": 12, "ip": "203.0.113.7", "status": "500"}
    assert (plain["time"], set(plain["rules"].values())) == ("2023-11-14T22:14:00Z", {"counted"})
    assert listed["rules"] == {"flood": "whitelisted", "errors": "counted", "rate": "whitelisted"}
    assert lacking["rules"] == {
        "flood": "it has no usable ip",
        "errors": "status is 200, which fails `where`",
        "rate": "counted in the total only: status is 200, which fails `where`",
    }
    assert (bad["origin"], bad["outcome"], late["outcome"]) == ("events.jsonl:4", "rejected", "late")
    (sample,) = ran.of("sample")
    assert sample["totals"] == {"read": 5, "counted": 2, "whitelisted": 1, "late": 1, "rejected": 1}
    assert sample["rules"] == {"flood": 1, "errors": 2, "rate": 2}


def test_a_bad_event_further_on_and_a_missing_field_are_shown(run):
    ran = run("check", config([FLOOD | {"by": "client"}]), log([*steady(0, 20), {}]), "--events", 2)
    assert [event["origin"][-3:] for event in ran.of("event")] == ["l:1", "l:2", ":41"]
    assert "has not found client" in ran.err


def test_a_file_in_which_nothing_parses_or_that_is_empty_exits_2(run):
    ran = run("check", ROOT / "configs/web.yaml", log(steady(0, 2)), code=2)
    assert "could be read as access-log" in ran.err
    assert ran.of("event")[0]["event"].startswith('{"ts"')
    assert "no events" in run("check", config([FLOOD]), log([]), code=2).err


def test_events_with_no_time_and_recordings_are_explained(run):
    config([FLOOD], time=None)
    assert run("check", "config.yaml", log(steady(0, 1))).of("event")[0]["time"] is None
    first = run("check", "config.yaml", recording([[], steady(0, 1)])).of("event")[0]
    assert (first["origin"], first["time"]) == ("in:1 at offset 0", "2023-11-14T22:14:00Z")


def test_an_event_cannot_drive_the_terminal(run):
    Path("events.jsonl").write_text(f'{{"ts": {T0}, "ip": "a\\u001b[2J\\nb"}}\n')
    out = run("check", config([FLOOD]), "events.jsonl", terminal=True).out
    assert "ip=a\\x1b[2J\\nb" in out
    assert "counted by flood" in out


def test_connect_finds_the_topics_and_creates_none(run, rig):
    rig.configure([FLOOD], kafka={"create_topics": False})
    assert "does not exist" in run("check", rig.path, "--connect", code=1).err
    rig.create(3)
    rig.create(1, f"{rig.name}.alerts")
    ran = run("check", rig.path, "--connect", code=1)
    assert ran.of("worker")[0]["partitions"] == 3
    assert [topic["topic"] for topic in ran.of("topic") if topic["exists"]] == [f"{rig.name}.alerts"]
    assert f"{rig.name}.windows" in ran.err
    rig.configure([FLOOD])
    assert "1 of the pipeline's own" in run("check", rig.path, "--connect").err
    assert f"{rig.name}.windows" not in rig.admin.list_topics(timeout=30).topics
