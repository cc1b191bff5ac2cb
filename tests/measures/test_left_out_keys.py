"""A key that finds no room under `max_keys`, or has no events, is never given other keys' numbers."""

import pytest

from tests.engine.rig import Replayed, plan_for
from tests.traffic import T0

MEASURES = [{"measure": name} for name in ("mean", "min", "max")] + [{"measure": "quantile", "q": 0.5}]


def minutes(*windows):
    """Each window is its events in order, as (host, number)."""
    return [
        {"ts": T0 + 60 * minute + 59 * place // max(len(events) - 1, 1), "host": host, "ms": number}
        for minute, events in enumerate(windows)
        for place, (host, number) in enumerate(events)
    ]


def replay(folder, events, **options):
    rule = {"name": "r", "of": "ms", "by": "host", "window": "1m", "max_keys": 2, **options}
    return Replayed(plan_for(folder, [rule]), events)


@pytest.mark.parametrize("measure", MEASURES, ids=lambda measure: measure["measure"])
def test_an_absent_key_is_not_below_the_limit_because_others_are(tmp_path, measure):
    calm, crowded = [("gone", 50), ("a", 50)], [("a", 50), ("b", 50), ("c", 1), ("d", 2)]
    run = replay(tmp_path, minutes(calm, calm, crowded, crowded, calm), below=10, **measure)
    assert [window.get("overflow", 0) for window in run.windows] == [0, 0, 2, 2, 0]
    assert run.alerts == []


@pytest.mark.parametrize("measure", MEASURES, ids=lambda measure: measure["measure"])
def test_an_absent_key_does_not_wait_out_for_on_the_numbers_of_others(tmp_path, measure):
    once, crowded = [("gone", 900), ("a", 50)], [("a", 50), ("b", 50), ("c", 800), ("d", 700)]
    run = replay(tmp_path, minutes(once, crowded, crowded, crowded), above=100, **measure, **{"for": "1m"})
    assert run.alerts == []


def test_an_incident_stays_open_while_its_key_may_be_past_the_limit_in_the_overflow(tmp_path):
    slow, full = [("slow", 900), ("a", 50)], [("a", 50), ("b", 50)]
    run = replay(
        tmp_path, minutes(slow, [*full, ("slow", 900)], [*full, ("c", 5)], full), measure="mean", above=100
    )
    assert [(alert["state"], alert["value"]) for alert in run.alerts] == [("firing", 900), ("resolved", None)]
    assert run.alerts[1]["window"] == run.windows[2]["window"]
