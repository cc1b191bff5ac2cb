"""Bursts with a season."""

import json
import random
from datetime import UTC, datetime
from pathlib import Path
from zoneinfo import ZoneInfo

import pytest

from stream_agents.engine import stored
from stream_agents.errors import ConfigError
from tests.engine.rig import plan_for
from tests.engine.triggers.support import Driver
from tests.traffic import in_order

DAILY = {
    "name": "surge",
    "measure": "sum",
    "of": "n",
    "window": "30m",
    "burst": {"factor": 3, "baseline": "7d", "season": "1d"},
}
MONDAY = datetime(2026, 1, 5, tzinfo=UTC)
GOLDEN = Path(__file__).with_name("golden")


def office(when):
    return 1000 if 9 <= when.hour < 18 else 100


def cycle(level=office, days=14, start=MONDAY, step=1800, zone=UTC, ip="a"):
    """`level` gives the value at a local time, or None for no event."""
    chance, first = random.Random(1), int(start.timestamp())
    levels = {ts: level(datetime.fromtimestamp(ts, zone)) for ts in range(first, first + days * 86400, step)}
    return [{"ts": ts, "ip": ip, "n": n * chance.uniform(0.95, 1.05)} for ts, n in levels.items() if n]


def but(changes, level=office):
    """`changes` gives other values for a day and hour of the month."""
    return lambda when: changes.get((when.day, when.hour), level(when))


def fired(result):
    return [alert["window"]["start"][8:16] for alert in result.firing]


@pytest.mark.parametrize("shape", [{}, {"by": "ip"}, {"where": {"ip": "a"}}])
def test_only_the_surges_fire_by_day_and_by_night(run, shape):
    result = run([DAILY | shape], cycle(but({(16, 14): 4000, (17, 3): 800})))
    assert fired(result) == ["16T14:00", "17T03:00"]
    assert [round(alert["baseline"], -2) for alert in result.firing] == [1000, 100]


def test_a_week_of_one_minute_windows(run):
    events = cycle(but({(12, 3): 800}), days=8, step=60)
    assert fired(run([DAILY | {"window": "1m"}], events)) == ["12T03:00"]


def test_a_peak_may_come_an_hour_early_or_late_but_not_three(run):
    events = cycle(but({(12, 8): 1000, (13, 18): 1000, (14, 6): 1000}))
    assert fired(run([DAILY], events)) == ["14T06:00"]


def test_it_says_once_that_it_is_learning_and_fires_from_the_second_day(run, caplog):
    result = run([DAILY], cycle(but({(5, 20): 9000, (6, 3): 800}), days=2))
    assert fired(result) == ["06T03:00"]
    assert caplog.text.count("is learning its first season, and cannot fire before 2026-01-06T00:00:00Z") == 1
    assert ["learning" in window.get("warning", "") for window in result.windows] == [True] * 48 + [
        False
    ] * 48


def test_yesterdays_attack_does_not_hide_todays_but_a_daily_job_becomes_usual(run):
    events = cycle(but({(day, 3): 800 for day in range(12, 19)}))
    assert fired(run([DAILY], events)) == ["12T03:00", "13T03:00", "14T03:00", "15T03:00"]


@pytest.mark.parametrize("out", [[5], [6, 7], [8, 9, 10, 11, 12]])
def test_an_outage_does_not_make_the_next_days_a_burst(run, out):
    def level(when):
        return None if when.day in out and (len(out) > 1 or 7 <= when.hour < 20) else office(when)

    assert fired(run([DAILY], cycle(but({(18, 3): 800}, level)))) == ["18T03:00"]


def test_a_night_that_is_always_empty_has_a_baseline_of_zero(run):
    events = cycle(but({(12, 3): 800}, lambda when: 1000 if 9 <= when.hour < 18 else None))
    assert [(alert["baseline"], round(alert["value"], -2)) for alert in run([DAILY], events).firing] == [
        (0, 800)
    ]


def test_a_weekly_season_knows_the_weekend(run):
    events = cycle(but({(24, 12): 1000}, lambda when: office(when) if when.weekday() < 5 else 100), days=21)
    rule = DAILY | {"burst": {"factor": 3, "baseline": "4w", "season": "1w"}}
    assert fired(run([rule], events)) == ["24T12:00"]


@pytest.mark.parametrize("start", [datetime(2026, 3, 1, tzinfo=UTC), datetime(2026, 10, 25, tzinfo=UTC)])
def test_days_are_those_of_the_time_zone(run, start):
    """After the clocks change, a peak that is also an hour off is two hours off in UTC."""
    early = start.month == 3

    def level(when):
        moved = when.date() == (datetime(2026, 3, 9) if early else datetime(2026, 11, 2)).date()
        return 1000 if moved and when.hour == (8 if early else 18) else office(when)

    events = cycle(level, start=start, zone=ZoneInfo("America/New_York"))
    assert fired(run([DAILY], events, timezone="America/New_York")) == []
    assert len(fired(run([DAILY], events))) == 1


def test_each_key_has_its_own_day(run):
    nights = cycle(but({(12, 12): 1000}, lambda when: 1100 - office(when)), ip="b")
    result = run([DAILY | {"by": "ip"}], in_order(cycle(), nights))
    assert [(alert["key"], alert["window"]["start"]) for alert in result.firing] == [
        ({"ip": "b"}, "2026-01-12T12:00:00Z")
    ]


def test_among_more_keys_than_fit_no_baseline_is_below_the_truth(tmp_path):
    rule = DAILY | {"by": "ip", "window": "6h", "burst": DAILY["burst"] | {"baseline": "1d"}}
    driver, chance, history = Driver(tmp_path, rule), random.Random(1), []
    for number in range(16):
        history.append({f"k{chance.randrange(1500)}": chance.paretovariate(1) for _ in range(700)})
        verdicts = driver.close(number, history[-1] | {"large": 1e6})
        driver.restart()
        if number >= 4:
            assert all(verdicts[key].baseline >= history[-5].get(key, 0) for key in history[-1])
            assert 1e6 <= verdicts["large"].baseline < 1.01e6


def learnt(folder, keys=1, windows=336):
    driver, chance = Driver(folder, DAILY | ({"by": "ip"} if keys > 1 else {})), random.Random(1)
    for number in range(windows):
        driver.close(number, {f"k{n}": (100 + number % 48) * chance.uniform(1, 2) for n in range(keys)})
    return driver


@pytest.mark.parametrize(("keys", "most"), [(1, 4_000), (100, 80_000)])
def test_a_week_survives_a_restart_in_a_small_checkpoint(tmp_path, keys, most):
    unbroken, restarted = learnt(tmp_path, keys), learnt(tmp_path, keys)
    restarted.restart()
    verdicts = restarted.close(336, {"k0": 5000})
    assert verdicts == unbroken.close(336, {"k0": 5000})
    assert all(verdict.breach for verdict in verdicts.values())
    assert len(stored.pack(unbroken.trigger.save())) < most
    assert len(unbroken.trigger.save()) < unbroken.trigger.max_bytes(64)


def test_stored_seasons_version_1_open(tmp_path):
    unbroken, resumed = learnt(tmp_path, 2, 60), Driver(tmp_path, DAILY | {"by": "ip"})
    data = bytes.fromhex(json.loads((GOLDEN / "baselines.json").read_text())["seasonal-1"])
    resumed.trigger.load(data, unbroken.closed)
    verdicts = resumed.close(60, {"k0": 5000})
    assert verdicts == unbroken.close(60, {"k0": 5000})
    assert verdicts["k0"].breach


def test_turning_season_on_or_off_starts_to_learn_again(tmp_path):
    seasonal = learnt(tmp_path)
    plain = Driver(tmp_path, DAILY | {"burst": {"factor": 3, "baseline": "2h"}})
    plain.trigger.load(seasonal.trigger.save(), seasonal.closed)
    assert plain.close(336, {"k0": 5000}) == {"": None}
    seasonal.trigger = Driver(tmp_path, DAILY).trigger
    seasonal.trigger.load(plain.trigger.save(), plain.closed)
    assert seasonal.close(337, {"k0": 5000}) == {"": None}


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"baseline": "12h"}, "baseline must be from 1 to 400 seasons"),
        ({"season": "30m"}, "season must be at least twice the window"),
        ({"season": "100m"}, "a whole number of slides"),
        ({"relearn": "1d"}, "'relearn' does not apply with 'season'"),
    ],
)
def test_a_season_that_cannot_work_is_refused(tmp_path, change, message):
    with pytest.raises(ConfigError, match=message):
        plan_for(tmp_path, [DAILY | {"burst": DAILY["burst"] | change}])
