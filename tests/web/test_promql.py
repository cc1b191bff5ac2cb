"""The manual's PromQL, run by `promtool test rules` on series of one sample a minute."""

import re
import subprocess
from pathlib import Path

import pytest
import yaml

MANUAL = (Path(__file__).parents[2] / "docs" / "monitoring.md").read_text()
[RULES] = re.findall(r"```yaml\n(groups:.*?)```", MANUAL, re.DOTALL)
[EVENTS_A_SECOND] = re.findall(r"```promql\n(.*?)```", MANUAL, re.DOTALL)
SUMMARIES = {rule["alert"]: rule["annotations"] for rule in yaml.safe_load(RULES)["groups"][0]["rules"]}


def counter(name, owners, value, **labels):
    """Partition 0's counter. `owners` has a letter for its worker in each minute, or a space for none."""
    for worker in sorted(set(owners) - {" "}):
        values = [
            str(value(minute)) if owner == worker else "stale" if owners[minute - 1] == worker else "_"
            for minute, owner in enumerate(owners)
        ]
        every = {"pipeline": "web", "topic": "in", "partition": 0, "instance": worker} | labels
        selector = ",".join(f'{label}="{text}"' for label, text in every.items())
        yield {"series": f"stream_agents_{name}{{{selector}}}", "values": " ".join(values)}


def fires(alert, minute, expected=True):
    alerts = [{"exp_labels": {"pipeline": "web"}, "exp_annotations": SUMMARIES[alert]}]
    return {"eval_time": f"{minute}m", "alertname": alert, "exp_alerts": alerts if expected else []}


@pytest.fixture
def check(promtool, tmp_path):
    (tmp_path / "rules.yaml").write_text(RULES)

    def run(*arguments):
        done = subprocess.run([promtool, *arguments], cwd=tmp_path, capture_output=True, text=True)
        assert done.returncode == 0, done.stdout + done.stderr

    def check(series, **expectations):
        test = {"interval": "1m", "input_series": list(series), **expectations}
        (tmp_path / "test.yaml").write_text(yaml.safe_dump({"rule_files": ["rules.yaml"], "tests": [test]}))
        run("check", "rules", "--lint-fatal", "rules.yaml")
        run("test", "rules", "test.yaml")

    return check


AWAY_AND_BACK = "a" * 12 + "b" * 6 + "a" * 22


def test_the_rate_is_right_while_a_partition_moves_away_and_back(check):
    ten = [{"labels": '{pipeline="web"}', "value": 10}]
    check(
        counter("events_total", AWAY_AND_BACK, lambda minute: 600 * minute, outcome="counted"),
        promql_expr_test=[
            {"expr": f"round({EVENTS_A_SECOND}, 0.125)", "eval_time": f"{minute}m", "exp_samples": ten}
            for minute in range(11, 30)
        ],
    )


@pytest.mark.parametrize(("late", "expected"), [(11, True), (9, False)])
def test_the_share_of_dropped_events_is_right_through_moves(check, late, expected):
    """The partition with the late events moves, and one with as many good events stays."""
    check(
        [
            *counter("events_total", AWAY_AND_BACK, lambda minute: late * minute, outcome="late"),
            *counter("events_total", "c" * 40, lambda minute: 1000 * minute, outcome="counted", partition=1),
        ],
        alert_rule_test=[fires("StreamAgentsDropsEvents", minute, expected) for minute in range(14, 35)],
    )


@pytest.mark.parametrize("gap", [0, 20, 200], ids="{} minutes with no worker".format)
def test_a_loss_in_the_new_owners_first_sample_fires_and_then_ends(check, gap):
    moved = 10 + gap
    check(
        counter(
            "lost_records_total", "a" * 10 + " " * gap + "b" * 80, lambda minute: 500 * (minute >= moved)
        ),
        alert_rule_test=[
            fires("StreamAgentsLostInput", 9, False),
            fires("StreamAgentsLostInput", moved + 1),
            fires("StreamAgentsLostInput", moved + 70, False),
        ],
    )


def test_an_old_loss_does_not_fire_when_its_partition_moves(check):
    check(
        counter("lost_records_total", AWAY_AND_BACK * 3, lambda minute: 500),
        alert_rule_test=[fires("StreamAgentsLostInput", minute, False) for minute in (1, 13, 19, 100)],
    )
