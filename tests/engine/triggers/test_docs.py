"""The worked example in the manual."""

import re
from pathlib import Path

from tests.engine.triggers.support import Driver, series, spans

PAGE = Path(__file__).parents[3] / "docs" / "baselines.md"
BURST = {"factor": 3, "baseline": "3m", "relearn": "3m"}
RULE = {"name": "surge", "measure": "sum", "of": "n", "window": "1m", "burst": BURST}


def test_the_timeline_of_a_baseline(run, tmp_path):
    rows = re.findall(r"^\| \d+ \| (.*?) \| ?(\d*) \| ?(\w*) \|", PAGE.read_text(), re.MULTILINE)
    counts, driver = [int(count) if count.isdigit() else None for count, _, _ in rows], Driver(tmp_path, RULE)
    for minute, (count, (_, baseline, _)) in enumerate(zip(counts, rows, strict=True)):
        verdict = driver.close(minute, {"a": count} if count else {})[""]
        if count:
            assert (verdict and verdict.baseline) == (int(baseline) if baseline else None), minute + 1
    alerts = [minute for minute, (_, _, alert) in enumerate(rows, 1) if alert]
    assert spans(run([RULE], series(*counts, 900))) == [(None, *alerts)]
