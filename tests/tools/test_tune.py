import random
from datetime import UTC, datetime
from pathlib import Path

import pytest

from stream_agents import replay
from tests import exact
from tests.tools.support import FLOOD, SILENCE, T0, config, log, recording, steady

COUNT = {"name": "rule", "measure": "count", "window": "1m"}
BURST = {"factor": 3, "baseline": "3m", "min": 3}
RULES = {
    "above": COUNT | {"by": "ip", "slide": "20s", "above": 50, "max_incidents": 2},
    "damped": COUNT | {"above": 80, "for": "1m", "resolve_after": "3m", "min_events": 5},
    "below": COUNT | {"below": 10, "resolve_after": "2m"},
    "below by key": COUNT | {"by": "ip", "below": 2},
    "share by key": COUNT | {"by": "ip", "share_above": 0.5},
    "share of all": COUNT | {"where": {"ip": "c1"}, "share_above": 0.5},
    "burst": COUNT | {"burst": BURST},
    "burst by key": COUNT | {"by": "ip", "burst": BURST},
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
                events.append({"ts": ts, "ip": f"c{client}", "size": rng.randint(-90, 70)})
    return sorted(events, key=lambda event: event["ts"])


def at_limit(rule, option, limit):
    return rule | ({"burst": rule["burst"] | {"factor": limit}} if "burst" in rule else {option: limit})


def fired(rule, source, **input):
    return [
        alert for alert in replay(config([rule], path="at.yaml", **input), source) if alert.state == "firing"
    ]


@pytest.mark.parametrize("rule", RULES.values(), ids=RULES)
def test_every_count_is_that_of_replay_at_that_limit(run, rule):
    (advice,) = run("tune", config([rule]), log(traffic())).results
    counts = {tried["limit"]: tried["incidents"] for tried in advice["limits"]}
    assert counts == {n: len(fired(at_limit(rule, advice["option"], n), "events.jsonl")) for n in counts}
    assert len(set(counts.values())) > 1
    assert advice["current"] in (None, *counts)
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
    assert ran.results[0]["span"] == {"start": "2023-11-14T22:14:00.500000Z", "end": "2023-11-14T22:23:59Z"}
    assert "too short" in ran.err


def test_no_factor_is_suggested_when_min_hides_them_all(run):
    rules = config([COUNT | {"burst": BURST | {"min": 10_000}}])
    assert run("tune", rules, log(traffic())).results[0]["suggested"] is None
    assert "burst.min (10,000)" in run("tune", rules, "events.jsonl", terminal=True).out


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


LABELS = {
    "elb-requests": ["2014-04-12 09:04/2014-04-13 01:44", "2014-04-22 11:14/2014-04-23 03:54"],
    "tweets-aapl": [
        "2015-03-03 04:37/2015-03-04 13:37",
        "2015-03-09 01:02/2015-03-10 10:02",
        "2015-03-15 10:27/2015-03-16 19:27",
        "2015-03-30 10:57/2015-03-31 19:57",
    ],
}
"""As labelled by the authors of the Numenta Anomaly Benchmark."""
LEVEL = {"name": "level", "measure": "sum", "of": "value", "window": "5m"}


@pytest.mark.parametrize(
    ("series", "rule", "limit", "incidents", "found", "outside"),
    [
        ("elb-requests", LEVEL, 400, 1, 1, 0),
        ("tweets-aapl", LEVEL, 3000, 10, 3, 5),
    ],
)
def test_the_labelled_series_give_the_figures_in_the_docs(
    run, shared_data, series, rule, limit, incidents, found, outside
):
    path, input = shared_data / f"{series}.csv.gz", {"format": "csv", "time": "timestamp"}
    (advice,) = run("tune", config([rule], **input), path, "--budget", 0.2).results
    ends = [alert.window.end for alert in fired(at_limit(rule, "above", advice["suggested"]), path, **input)]
    spans = [
        [datetime.fromisoformat(t).replace(tzinfo=UTC) for t in span.split("/")] for span in LABELS[series]
    ]
    hits = [sum(start <= end <= stop for end in ends) for start, stop in spans]
    assert (advice["suggested"], len(ends)) == (limit, incidents)
    assert (sum(map(bool, hits)), len(ends) - sum(hits)) == (found, outside)
