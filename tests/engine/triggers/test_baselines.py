"""Bursts with no season: what counts as usual."""

import json
import random
from dataclasses import replace
from pathlib import Path
from statistics import median

import msgspec
import pytest

from stream_agents.engine.evaluation.triggers.baselines import medians
from stream_agents.engine.evaluation.triggers.baselines.base import PastWindow
from tests.engine.triggers.support import MINUTE, Driver, series, spans
from tests.traffic import in_order

SURGE = {
    "name": "surge",
    "measure": "sum",
    "of": "n",
    "window": "1m",
    "burst": {"factor": 3, "baseline": "10m", "min": 50},
}
SHAPES = {"all": {}, "where": {"where": {"ip": "a"}}, "by": {"by": "ip"}, "sliding": {"slide": "20s"}}
GOLDEN = Path(__file__).with_name("golden")


@pytest.mark.parametrize("shape", SHAPES.values(), ids=SHAPES)
@pytest.mark.parametrize("gap", [5, 6, 10, 45, 600])
def test_usual_traffic_after_an_outage_is_no_burst_but_a_surge_is(run, shape, gap):
    events = series(*[200] * 30, 20, *[None] * gap, 70, *[200] * 70, 700, 200)
    assert [(key in (None, "a"), round(start)) for key, start, _ in spans(run([SURGE | shape], events))] == [
        (True, gap + 102 if "slide" in shape else gap + 103)
    ]


def test_a_surge_at_the_end_of_an_outage_is_held_to_the_baseline_from_before(run):
    result = run([SURGE], series(*[200] * 15, *[None] * 90, 700))
    assert [alert["baseline"] for alert in result.firing] == [200]


@pytest.mark.parametrize("shape", SHAPES.values(), ids=SHAPES)
@pytest.mark.parametrize("left", [None, 0, 5, 60])
@pytest.mark.parametrize("gap", [5, 59])
def test_nor_is_it_a_burst_when_other_events_kept_coming(run, shape, left, gap):
    events = in_order(series(*[200] * 15, *[left] * gap, *[250] * 15), series(*[1] * (30 + gap), ip="b"))
    assert spans(run([SURGE | shape], events)) == []


def test_a_dip_that_outlasts_relearn_is_the_new_baseline(run):
    assert spans(run([SURGE], series(*[200] * 15, *[20] * 62, 200, 20))) == [(None, 78, 79)]


@pytest.mark.parametrize("shape", [{}, {"where": {"ip": "a"}}, {"by": "ip"}])
@pytest.mark.parametrize("every", [3, 10, 60])
def test_a_series_that_is_mostly_empty_is_held_to_the_windows_that_are_not(run, shape, every):
    beat = [100, *[None] * (every - 1)]
    result = run([SURGE | shape], series(*beat * 20, 400))
    assert [(alert["value"], alert["baseline"]) for alert in result.firing] == [(400, 100)]


@pytest.mark.parametrize(
    ("rule", "zero"),
    [(SURGE | {"where": {"ip": "a"}}, None), (SURGE | {"by": "ip"}, None), (SURGE, 0)],
    ids=["where", "by", "zeros"],
)
def test_a_result_that_is_rightly_zero_fires_whenever_it_jumps(run, rule, zero):
    errors = [45, *[zero] * 14, 80, *[zero] * 14, *[900] * 80, *[zero] * 10, 80, zero]
    events = in_order(series(*errors), series(*[0] * len(errors), ip="b"))
    assert [span[1:] for span in spans(run([rule], events))] == [(16, 17), (31, 92), (121, 122)]


def test_a_field_that_only_errors_have_is_rightly_zero(run):
    events = in_order(series(45, *[None] * 14, 80), [{"ts": event["ts"]} for event in series(*[0] * 16)])
    assert [alert["baseline"] for alert in run([SURGE], events).firing] == [0]


@pytest.mark.parametrize("seed", range(20))
def test_running_medians_are_those_of_a_plain_sort(seed):
    chance, running, windows = random.Random(seed), medians.RunningMedians(), {}
    rest = chance.choice([0, 3, None])
    for step in range(300):
        end = step - chance.choice([0, 0, 0, 1, 7])
        values = {key: chance.randrange(-5, 20) for key in "abc" if chance.random() < 0.6}
        windows[end] = PastWindow(values, rest, {key: 4 for key in values if chance.random() < 0.1})
        running.put(end, windows[end])
        if len(windows) > 15:
            del windows[running.drop_oldest()]
        if chance.random() < 0.05:
            running.unmask("a")
        high = max(0, len(windows) - chance.randrange(3))
        low, unknown = max(0, high - chance.randrange(8, 12)), chance.randrange(3)
        running.choose(low, high)
        for key in "abcd":
            chosen = [windows[end] for end in sorted(windows)[low:high]]
            found = [past.masks.get(key, past.values.get(key, rest)) for past in chosen]
            found = [value for value in found if value is not None] + [float("inf")] * unknown
            expected = median(found) if found else float("inf")
            assert running.median(key, unknown) == (None if expected == float("inf") else expected)


def test_the_work_of_a_keyed_burst_is_in_proportion_to_its_input(run, monkeypatch):
    """Counts values sorted in, which is all the work that could grow with the baseline."""
    sorted_in, insort = [], medians.insort
    monkeypatch.setattr(medians, "insort", lambda *args: sorted_in.append(insort(*args)))
    for hours in (1, 4):
        sorted_in.clear()
        events = in_order(*(series(*[100] * 120 * hours, ip=f"k{n}") for n in range(10)))
        rule = SURGE | {"by": "ip", "burst": SURGE["burst"] | {"baseline": f"{hours}h"}}
        assert run([rule], events).alerts == []
        assert len(events) / 2 < len(sorted_in) < 1.2 * len(events)


def test_a_key_beyond_those_remembered_is_not_held_to_a_smaller_one(run):
    steady = [series(*[100 + n] * 12, ip=f"k{n}") for n in range(600)]
    result = run([SURGE | {"by": "ip"}], in_order(*steady, series(*[None] * 11, 5000, ip="new")))
    assert [(alert["key"], alert["baseline"]) for alert in result.firing] == [({"ip": "new"}, 187)]


@pytest.mark.parametrize("seed", range(5))
def test_a_restart_at_any_window_changes_no_verdict(tmp_path, seed):
    chance = random.Random(seed)
    rule = SURGE | {"by": "ip", "burst": {"factor": 3, "baseline": "4m", "min": 50, "relearn": "8m"}}
    unbroken, restarted, level = Driver(tmp_path, rule), Driver(tmp_path, rule), {"a": 200, "b": 0}
    for minute in range(200):
        if chance.random() < 0.15:
            level[chance.choice("ab")] = chance.choice([0, 20, 200, 2000])
        assert unbroken.close(minute, level) == restarted.close(minute, level)
        restarted.restart()


def test_an_old_window_is_held_to_its_own_baseline_for_an_hour(tmp_path):
    driver = Driver(tmp_path, SURGE)
    for minute in range(100):
        driver.close(minute, {"a": 100 + minute})
    assert driver.late(50, {"a": 1000}).baseline == 144.5
    assert driver.late(20, {"a": 1000}) is None
    assert driver.close(100, {"a": 200})[""].baseline == 194.5


def test_a_sender_that_is_always_late_is_part_of_the_baseline(tmp_path):
    driver, verdicts = Driver(tmp_path, SURGE), []
    for minute in range(40):
        driver.close(minute, {"a": 10})
        if minute >= 2:
            verdicts.append(driver.late(minute - 2, {"a": 10, "slow": 5000 if minute == 30 else 900}))
    assert [n + 2 for n, verdict in enumerate(verdicts) if verdict and verdict.breach] == [30]


def test_a_late_surge_is_relearnt_too(tmp_path):
    driver, breaches = Driver(tmp_path, SURGE), []
    for minute in range(100):
        driver.close(minute, {"a": 100})
        if minute >= 15 and driver.late(minute - 2, {"a": 900}).breach:
            breaches.append(minute)
    assert breaches == list(range(15, 76))


def test_history_from_the_first_release_keeps_the_zeros_of_a_rule_with_where(tmp_path):
    driver = Driver(tmp_path, SURGE | {"where": {"ip": "a"}})
    end = driver.window(20, {}).end
    old = {"windows": {end: {"values": {"": 45}, "rest": 0}}, "span_ms": 11 * MINUTE}
    driver.trigger.load(msgspec.msgpack.encode(old), end)
    assert driver.close(21, {"a": 80})[""].baseline == 0


def stored_surge(folder):
    driver = Driver(folder, SURGE | {"by": "ip"})
    for minute in range(20):
        driver.close(minute, {"a": 200 if minute < 12 else 0, "b": 100 if minute < 17 else 900})
    return driver


def test_stored_history_version_2_opens(tmp_path):
    unbroken, resumed = stored_surge(tmp_path), Driver(tmp_path, SURGE | {"by": "ip"})
    data = bytes.fromhex(json.loads((GOLDEN / "baselines.json").read_text())["recent-2"])
    resumed.trigger.load(data, unbroken.closed)
    verdicts = resumed.close(20, {"a": 200, "b": 900})
    assert verdicts == unbroken.close(20, {"a": 200, "b": 900})
    assert (verdicts["a"].baseline, verdicts["b"].baseline) == (200, 100)


def test_a_longer_baseline_waits_for_history_that_was_not_kept(tmp_path):
    driver = stored_surge(tmp_path)
    driver.rule = replace(driver.rule, trigger=replace(driver.rule.trigger, baseline_ms=15 * MINUTE))
    driver.restart()
    known = [driver.close(minute, {"b": 100})["b"] is not None for minute in range(20, 26)]
    assert known == [False] * 4 + [True] * 2
