import random
import tracemalloc

import pytest

from stream_agents.web.history import History
from stream_agents.web.incident_log import MOST_INCIDENTS
from stream_agents.web.series import RECENT_POINTS, THINNED_POINTS
from tests.web.support import FLOOD, MINUTE, SILENCE, alert, config, plain, result


def values(view, part="points"):
    return {point[0] // MINUTE: point[2] for point in plain(view)[part]}


def test_each_step_keeps_its_peak(tmp_path):
    rng = random.Random(1)
    truth = {minute: rng.randrange(1, 150) for minute in rng.sample(range(1, 40_000), 12_000)}
    history = History(config(tmp_path, FLOOD), live=False)
    history.add(result(minute, truth[minute]) for minute in sorted(truth))

    view = history.view("flood")
    kept, step, peaks = values(view), view["step"] // MINUTE, {}
    for minute, value in truth.items():
        peaks[minute // step] = max(value, peaks.get(minute // step, 0))
    assert THINNED_POINTS / 2 < len(kept) <= THINNED_POINTS
    assert {minute // step: value for minute, value in kept.items()} == peaks
    assert kept.items() <= truth.items()


def test_a_breach_outranks_a_higher_window_within_its_limit(tmp_path):
    history = History(config(tmp_path, FLOOD), live=False)
    history.add(result(n, 20, limit=10) if n == 777 else result(n, 90) for n in range(1, 9_000))
    assert values(history.view("flood"))[777] == 20


def test_one_empty_window_survives_thinning_for_below(tmp_path):
    history = History(config(tmp_path, SILENCE), live=False)
    history.add(result(n, 50, rule="silence", keys=(), limit=1) for n in range(1, 9_000) if n != 4_321)
    assert [minute for minute, value in values(history.view("silence")).items() if value == 0] == [4_321]


def test_a_gap_of_years_costs_no_detail(tmp_path):
    history = History(config(tmp_path, FLOOD), live=False)
    truth = dict.fromkeys([*range(1, 100), *range(50_000_000, 50_000_100)], 7)
    history.add(result(*item) for item in truth.items())
    assert values(history.view("flood")) == truth


def test_live_history_keeps_a_day_and_the_newest_whole(tmp_path):
    history = History(config(tmp_path, FLOOD), live=True)
    history.add(result(n, n) for n in range(1, 5_001))
    assert list(values(history.view("flood"))) == list(range(5_000 - 24 * 60, 5_001))


def test_repeats_and_strangers_change_nothing(tmp_path):
    history = History(config(tmp_path, FLOOD), live=True)
    messages = [
        result(1, 5),
        result(2, 200),
        alert("x", "firing", 2),
        result(3, 5),
        alert("x", "resolved", 3),
    ]
    history.add(messages)
    before = plain(history.view("flood"))
    history.add([*messages, messages[2], result(4, 1, rule="removed"), result(4, 1, keys=())])
    assert plain(history.view("flood")) == before
    assert [(each["window"], each["resolved"]) for each in before["incidents"]] == [
        ([MINUTE, 2 * MINUTE], 3 * MINUTE)
    ]


def test_a_cursor_gives_only_news(tmp_path):
    history, other = (History(config(tmp_path, FLOOD), live=True) for _ in range(2))
    history.add([result(1, 5), alert("x", "firing", 1)])
    cursor = history.cursor
    history.add([result(2, 6)])
    assert values(history.view("flood", cursor), "more") == {2: 6}
    assert "incidents" not in history.view("flood", cursor)
    for unknown in (other.cursor, "", "-", cursor + "x", cursor + "²"):
        assert values(history.view("flood", unknown)) == {1: 5, 2: 6}
    history.add(result(n, 1) for n in range(3, RECENT_POINTS + 10))
    assert 2 in values(history.view("flood", cursor))


@pytest.mark.parametrize("at_once", [1, 1_500])
def test_incidents_beyond_the_list_are_counted_and_stay_on_the_chart(tmp_path, at_once):
    history = History(config(tmp_path, FLOOD), live=False)
    for first in range(0, 6_000, at_once):
        group = range(first, first + at_once)
        history.add(alert(n, "firing", 10 * first + 1, 9_999 if n == 17 else 101 + n % 50) for n in group)
        history.add(alert(n, "resolved", 10 * first + 3) for n in group)

    view = plain(history.view("flood"))
    listed = view["incidents"]
    assert len(listed) <= MOST_INCIDENTS
    assert len(listed) + view["unlisted"] == 6_000
    assert "17" in [each["id"] for each in listed]
    spans = view["spans"] + [(each["window"][1], each["resolved"]) for each in listed]
    for first in range(0, 6_000, at_once):
        assert any(a <= (10 * first + 1) * MINUTE and (10 * first + 3) * MINUTE <= b for a, b in spans)


def test_memory_is_bounded_under_long_keys(tmp_path):
    names = [f"rule-{n}" for n in range(4)]
    history = History(config(tmp_path, *(FLOOD | {"name": name} for name in names)), live=True)
    keys = [f"{n}" + "\U0001f600" * 190 for n in range(25)]
    tracemalloc.start()
    try:
        for n in range(1, 400):  # 30 MB of keys
            for name in names:
                history.add(
                    [result(n, n, rule=name, keys=keys), alert(n, "firing", n, rule=name, key=keys[0])]
                )
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 20_000_000
    assert values(history.view("rule-0"))[399] == 399


@pytest.mark.parametrize("live", [True, False])
def test_the_series_goes_on_when_a_wrong_clock_comes_back(tmp_path, live):
    history = History(config(tmp_path, FLOOD), live=live)
    history.add(result(minute, 1) for minute in (1, 2, 600, 601))
    cursor = history.cursor
    history.add([result(3, 2), result(4, 2)])
    assert values(history.view("flood", cursor)) == {1: 1, 2: 1, 3: 2, 4: 2}
