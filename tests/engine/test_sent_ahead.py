"""A pane from a clock that is years ahead stays in the checkpoints. A restart must not report it anew."""

from pathlib import Path

import pytest

from stream_agents.engine.sketching.sketcher import Sketcher
from tests.engine.rig import plan_for
from tests.traffic import T0

GOLDEN = Path(__file__).parent / "golden" / "sent-ahead-1.bin"
YEAR = 365 * 86_400
FLOOD = {"name": "flood", "measure": "count", "by": "ip", "window": "1m", "above": 100}


def send(sketcher, events):
    sketcher.feed(sketcher.plan.decoder.objects(events), sketcher.state.offset + len(events), T0 * 1000)


def events_in_strays(sketcher):
    partials = sketcher.drain({"in": 1}, caught_up=True, previews=True).values()
    return [stray.pane[0] for partial in partials for stray in partial.strays]


def flooded(plan):
    sketcher = Sketcher(plan, "in:0")
    send(sketcher, [{"ts": T0, "ip": "calm"}] * 10 + [{"ts": T0 + YEAR, "ip": "203.0.113.7"}] * 150)
    return sketcher


def test_what_was_not_sent_before_a_crash_is_sent_after_it(tmp_path):
    plan = plan_for(tmp_path, [FLOOD])
    assert events_in_strays(Sketcher.restore(plan, "in:0", flooded(plan).snapshot())) == [150]


@pytest.mark.parametrize("stored", [False, True], ids=["today's", "golden"])
def test_what_was_sent_goes_again_only_once_it_has_grown(tmp_path, stored):
    plan = plan_for(tmp_path, [FLOOD])
    sketcher = flooded(plan)
    assert events_in_strays(sketcher) == [150]
    restored = Sketcher.restore(plan, "in:0", GOLDEN.read_bytes() if stored else sketcher.snapshot())
    assert events_in_strays(restored) == []
    send(restored, [{"ts": T0 + YEAR, "ip": "203.0.113.7"}])
    assert events_in_strays(restored) == [151]
