"""Keys that hold every incident hide no larger one."""

from tests.engine.rig import Cluster, plan_for
from tests.traffic import FLOOD, background, burst, in_order

RULE = FLOOD | {"above": 5, "slide": "30s"}


def guessers(count, start=0, seconds=600, name="slow"):
    return [event for n in range(count) for event in burst(f"{name}-{n}", seconds // 5, start, seconds)]


def open_at_end(result):
    resolved = {alert["incident"] for alert in result.alerts if alert["state"] == "resolved"}
    return [alert for alert in result.firing if alert["incident"] not in resolved]


def test_a_far_larger_offender_is_named_and_the_rest_are_counted(run):
    events = in_order(guessers(101), burst("fast", 6000, 300, 300), guessers(40, 400, 200, "more"))
    result = run([RULE], events)
    assert {"ip": "fast"} in [alert["key"] for alert in open_at_end(result)]
    assert [alert["suppressed"] for alert in result.firing if not alert["key"]] == [1, 41]
    assert [alert["suppressed"] for alert in open_at_end(result) if not alert["key"]] == [41]


def test_open_incidents_stay_bounded_however_many_larger_keys_follow(run):
    larger = [burst(f"fast-{n}", 500, 100 + n, 500 - n) for n in range(30)]
    result = run(
        [RULE | {"max_incidents": 5}], in_order(guessers(6), *larger, burst("worst", 4000, 400, 200))
    )
    named = [alert["key"]["ip"] for alert in open_at_end(result) if alert["key"]]
    assert "worst" in named
    assert len(named) == 15


def test_keys_that_come_in_pulses_are_counted_once(run):
    pulses = [guessers(8, start, 60) for start in range(0, 900, 180)]
    result = run([RULE | {"max_incidents": 2, "resolve_after": "5m"}], in_order(*pulses, burst("a", 1, 1500)))
    assert [alert.get("suppressed") for alert in result.firing] == [None, None, 6]
    assert open_at_end(result) == []


def test_a_key_that_pauses_does_not_lose_its_place_to_one_of_its_own_size(run):
    turns = [burst(f"bot-{n}", 100, 120 * n, 20) for n in range(4)]
    result = run([RULE | {"max_incidents": 1, "resolve_after": "10m"}], in_order(*turns))
    assert [alert["key"] for alert in result.firing] == [{"ip": "bot-0"}, {}]


def test_incidents_from_a_clock_that_is_ahead_leave_room_for_the_rest(tmp_path):
    ahead = [event for n in range(3) for event in burst(f"ahead-{n}", 10, 8 * 3600)]
    events = background(0, 30) + ahead + background(30, 40) + burst("now", 10, 40) + background(41, 60)
    cluster = Cluster(plan_for(tmp_path, [RULE | {"max_incidents": 3}]), [events[:110]], live=True)
    cluster.read(0, 110)
    cluster.inputs[0] = events
    cluster.read(0, 1000)
    cluster.evaluate()
    assert [alert["key"]["ip"] for alert in cluster.alerts] == ["ahead-0", "ahead-1", "ahead-2", "now"]
