import random
import re
from dataclasses import replace
from pathlib import Path

import pytest

from stream_agents import load_config, replay
from tests import exact
from tests.tools.support import FLOOD, SILENCE, T0, config, log, recording, steady

COUNT = {"name": "rule", "measure": "count", "window": "1m"}
BURST = {"factor": 3, "baseline": "3m", "min": 3}
FIELDS = {"address": {"type": "ip"}}
RULES = {
    "above": COUNT | {"by": "ip", "slide": "20s", "above": 50, "max_incidents": 2},
    "damped": COUNT | {"above": 80, "for": "1m", "resolve_after": "3m", "min_events": 5},
    "below": COUNT | {"below": 10, "resolve_after": "2m"},
    "below by key": COUNT | {"by": "ip", "below": 2},
    "share by key": COUNT | {"by": "ip", "share_above": 0.5},
    "share of all": COUNT | {"where": {"ip": "c1"}, "share_above": 0.5},
    "burst": COUNT | {"burst": BURST},
    "burst by key": COUNT | {"by": "ip", "burst": BURST},
    "season": COUNT | {"burst": {"factor": 2, "baseline": "12m", "season": "4m", "min": 3}},
    "burst of many keys": COUNT | {"by": "address", "burst": BURST},
    "many keys": COUNT | {"by": "address", "slide": "20s", "above": 8, "resolve_after": "1m"},
    "networks": COUNT | {"by": "address", "slide": "20s", "above": 30, "networks": {"v4": 24}},
    "coarse sketch": COUNT | {"by": "ip", "error": 0.3, "above": 20},
    "negative mean": COUNT | {"measure": "mean", "of": "size", "above": 0},
    "novelty": COUNT | {"measure": "novelty", "of": "ip", "above": 0.5},
    "no trigger": COUNT | {"measure": "distinct", "of": "ip"},
}


def traffic():
    rng, events = random.Random(1), []
    for minute in [*range(25), *range(40, 60)]:
        for client in range(rng.randint(1, 6)):
            for _ in range(int(rng.lognormvariate(1.5, 1.2))):
                ts = T0 + 60 * minute + rng.randrange(60)
                address = f"10.0.{client}.{len(events) % 7 * (len(events) % 3)}"
                events.append(
                    {"ts": ts, "ip": f"c{client}", "size": rng.randint(-90, 70), "address": address}
                )
    return sorted(events, key=lambda event: event["ts"])


def at_limit(rule, option, limit, least=None):
    burst = {"factor": limit, "min": least}
    return rule | ({"burst": rule["burst"] | burst} if "burst" in rule else {option: limit})


def fired(rule, source, **input):
    return [
        alert for alert in replay(config([rule], path="at.yaml", **input), source) if alert.state == "firing"
    ]


@pytest.mark.parametrize("rule", RULES.values(), ids=RULES)
def test_every_count_is_that_of_replay_at_that_limit(run, rule):
    (advice,) = run("tune", config([rule], fields=FIELDS), log(traffic()), "--budget", 75).results
    counts = {
        (row["limit"], row.get("min")): row["incidents"] for row in advice["limits"] + advice.get("mins", [])
    }
    assert counts == {
        at: len(fired(at_limit(rule, advice["option"], *at), "events.jsonl", fields=FIELDS)) for at in counts
    }
    assert len(set(counts.values())) > 1
    assert advice["current"] in (None, *(limit for limit, _ in counts))
    assert (advice["suggested"] is None) == ("reason" in advice)
    assert "rule: " in run("tune", "config.yaml", "events.jsonl", terminal=True).out


def test_spread_leaders_and_suggestion_are_those_of_an_exact_count(run):
    events = traffic()
    (advice,) = run("tune", config([FLOOD]), log(events), "--budget", 100).results
    windows = exact.counts(events, 60, by="ip")
    leading = sorted(max(counts.values()) for counts in windows.values())
    assert advice["windows"] == len(leading) == 45
    assert [advice["spread"][rank] for rank in ("min", "p50", "max")] == [
        leading[0],
        leading[22],
        leading[-1],
    ]
    for leader in advice["leaders"]:
        assert leader["peak"] == max(counts[leader["key"]["ip"]] for counts in windows.values())
    assert advice["leaders"][0]["peak"] == leading[-1]
    limits = [tried["limit"] for tried in advice["limits"]]
    chosen, tighter = limits[limits.index(advice["suggested"]) :][:2]
    # A hundred a day is four in this hour.
    assert (
        len(exact.incidents_above(windows, chosen, 60))
        <= 4
        < len(exact.incidents_above(windows, tighter, 60))
    )


def test_a_steady_client_is_listed_though_others_peak_higher(run):
    spikes = [event for n in range(8) for event in steady(120 * n, 120 * n + 10, 20, f"spike{n}")]
    events = sorted(spikes + steady(0, 1200, 1, "monitor"), key=lambda event: event["ts"])
    (advice,) = run("tune", config([FLOOD]), log(events), "--limit", 50).results
    assert advice["leaders"][-1] == {"key": {"ip": "monitor"}, "peak": 60, "windows_led": 12}
    assert [(tried["limit"], tried["incidents"]) for tried in advice["limits"]] == [(100, 8), (50, 9)]
    assert [round(tried["firing"], 1) for tried in advice["limits"]] == [0.4, 0.9]
    assert advice["suggested"] is None


def test_one_wrong_time_does_not_stretch_the_days(run):
    events = [{"ts": 0, "ip": "a"}, *steady(0, 600), {"ts": T0 + 10**8, "ip": "a"}]
    ran = run("tune", config([FLOOD]), log(events))
    assert ran.results[0]["span"] == {"start": "2023-11-14T22:14:00Z", "end": "2023-11-14T22:23:59Z"}
    assert "too short" in ran.err


def test_events_after_a_clock_has_come_back_are_tuned_on(run):
    events = [*steady(0, 300), *steady(86_400, 87_100, 10), *steady(300, 1300, 10), *steady(1300, 1420, 40)]
    (advice,) = run("tune", config([FLOOD]), log(events)).results
    assert advice["suggested"] >= advice["spread"]["max"] == 2400


LEVEL = {"name": "level", "measure": "sum", "of": "n", "window": "1h"}


def hourly(values):
    return log({"ts": T0 + 3600 * hour, "n": value} for hour, value in enumerate(values))


def test_a_limit_that_is_firing_for_days_is_over_the_budget_though_it_raises_one_incident(run):
    rng = random.Random(1)
    values = [rng.randrange(205, 240) if 100 <= hour < 500 else rng.randrange(1, 9) for hour in range(1000)]
    (advice,) = run("tune", config([LEVEL]), hourly(values)).results
    assert advice["suggested"] >= 239
    assert [(row["incidents"], round(row["firing"], 1)) for row in advice["limits"][:2]] == [(0, 0), (1, 0.4)]


def test_a_bursts_min_is_tuned_with_its_factor(run):
    """Nights are so quiet that they often treble. A factor high enough to silence them misses the surges."""
    rng = random.Random(1)
    values = [rng.choice([1, 1, 1, 9]) for _ in range(500)] + [rng.randrange(900, 1100) for _ in range(2000)]
    values[700] = values[900] = 15_000
    values[100] = values[200] = values[300] = values[400] = 60
    rule = LEVEL | {"burst": {"factor": 3, "baseline": "9h", "relearn": "2h"}}
    (advice,) = run(
        "tune", config([rule]), hourly(values), "--budget", 0.035, "--write", "tuned.yaml"
    ).results
    assert advice["suggested"] < 15
    assert 60 <= advice["suggested_min"] < 900
    values = [alert.value for alert in replay("tuned.yaml", "events.jsonl") if alert.state == "firing"]
    assert values[1:] == [15_000, 15_000]


def test_a_min_that_hides_every_window_is_lowered(run):
    (advice,) = run("tune", config([COUNT | {"burst": BURST | {"min": 10_000}}]), log(traffic())).results
    assert advice["suggested_min"] < 1000


@pytest.mark.parametrize(
    ("rule", "reason"),
    [
        (COUNT | {"where": {"ip": "nobody"}, "above": 5}, "no event counted"),
        (COUNT | {"above": 5, "min_events": 10_000}, "no window had min_events (10,000)"),
        (COUNT | {"burst": {"factor": 3, "baseline": "7d", "season": "1d"}}, "no window had a baseline"),
        (COUNT | {"below": 5}, "even below 1 raises"),
    ],
)
def test_it_says_why_it_has_no_suggestion(run, rule, reason):
    (advice,) = run("tune", config([rule]), log(traffic())).results
    assert (advice["suggested"], reason in advice["reason"]) == (None, True)
    assert f"No suggestion: {reason}" in run("tune", "config.yaml", "events.jsonl", terminal=True).out


TYPED = """\
# My shop
name: shop
input: {time: ts}
whitelist: [{field: ip, file: trusted.txt}]   # offices
rules:
  - &base
    name: flood   # the usual
    measure: count
    window: 1m
    above: &limit 1_000  # a guess

  # Two that borrow from it.
  - {<<: *base, name: copy, window: 2m}
  - {name: alias, measure: count, window: 5m, above: *limit}
  - name: surge
    measure: count
    window: 1m
    burst: &burst
      factor: "3"
      baseline: 3m   # short
  - {name: other, measure: distinct, of: ip, window: 1m, burst: *burst}
  - {name: bare, measure: distinct, of: ip, window: 1m}
"""


@pytest.mark.parametrize(
    ("encoding", "newline", "target", "only"),
    [
        ("utf-8", "\n", "config.yaml", []),
        ("utf-8-sig", "\r\n", "tuned.yaml", ["--rule", "flood", "--rule", "surge"]),
        ("utf-16", "\r\n", "elsewhere/tuned.yaml", []),
    ],
)
def test_write_changes_the_limits_and_keeps_all_else(run, encoding, newline, target, only):
    Path("elsewhere").mkdir()
    Path("trusted.txt").write_text("monitor\n")
    Path("config.yaml").write_text(TYPED, encoding, newline=newline)
    before = load_config("config.yaml")
    advice = {
        each["rule"]: each
        for each in run("tune", "config.yaml", log(traffic()), "--write", target, *only).results
    }
    after = load_config(target)
    assert after.whitelist == before.whitelist
    for old, new in zip(before.rules, after.rules, strict=True):
        if each := advice.get(old.name):
            assert (new.trigger.limit, new.trigger.floor) == (each["suggested"], each.get("suggested_min"))
        assert replace(new, trigger=old.trigger) == old if each else new == old
    text = Path(target).read_bytes().decode(encoding)
    assert re.findall(" *#.*", text) == re.findall(" *#.*", TYPED.replace("\n", newline))
    assert not list(Path().rglob(".draft-*"))


def test_write_refuses_to_replace_the_input_or_to_make_a_folder(run):
    rules, events = config([FLOOD]), log(traffic())
    assert "one of the input files" in run("tune", rules, events, "--write", events, code=2).err
    assert "no folder" in run("tune", rules, events, "--write", "gone/tuned.yaml", code=2).err


def test_it_takes_a_recording_stdin_and_a_choice_of_rule(run):
    events, rules = traffic(), config([FLOOD, SILENCE])
    (plain,) = run("tune", rules, log(events), "--rule", "silence").results
    (piped,) = run("tune", rules, "-", "--rule", "silence", stdin=Path("events.jsonl").read_bytes()).results
    _, recorded = run("tune", rules, recording([events[::2], [], events[1::2]])).results
    assert plain == piped
    assert [t["incidents"] for t in recorded["limits"]] == [t["incidents"] for t in plain["limits"]]


def test_bad_usage_and_input_exit_2(run):
    rules, events = config([FLOOD, SILENCE]), log(traffic())
    assert "did you mean 'flood'" in run("tune", rules, events, "--rule", "flod", code=2).err
    assert "needs one --rule" in run("tune", rules, events, "--limit", 5, code=2).err
    assert "below cannot be 0" in run("tune", rules, events, "--rule", "silence", "--limit", 0, code=2).err
    assert "no such file" in run("tune", rules, "gone.log", code=2).err
    assert "too few events" in run("tune", rules, log([]), code=2).err
    path = Path(recording([traffic()], frame=100))
    path.write_bytes(path.read_bytes()[:-60])
    damaged = run("tune", rules, path, code=2)
    assert ("cut short" in damaged.err, len(damaged.results)) == (True, 2)
