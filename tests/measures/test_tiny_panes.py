"""The shortcuts for panes of a few events give the very bytes that the usual way gives."""

from itertools import pairwise

import numpy as np
import pytest

from stream_agents.engine.pane import Pane
from tests.measures.support import build, decode, every_rule, label, rule, summarise, traffic

EVENTS = decode(traffic(60))
SPANS = list(pairwise([0, 1, 2, 5, 17, 29, 30, 42, 54, 60]))
WITH_SHORTCUT = [each for each in every_rule() if build(each).dumps_tiny(EVENTS, np.arange(60), SPANS)]


def test_counts_by_key_and_distinct_counts_have_one():
    assert {"count", "distinct"} <= {each.measure for each in WITH_SHORTCUT}


@pytest.mark.parametrize("rule", WITH_SHORTCUT, ids=label)
def test_the_bytes_and_their_merge(rule):
    measure, rows = build(rule), np.arange(60)
    summaries = [measure.empty() for _ in SPANS]
    measure.update(EVENTS, rows, [(summary, *span) for summary, span in zip(summaries, SPANS, strict=True)])
    stored = measure.dumps_tiny(EVENTS, rows, SPANS)
    assert stored == list(map(measure.dumps, summaries))
    assert measure.dumps(measure.merge_tiny(stored)) == measure.dumps(measure.merge(summaries))

    (large,) = summarise(measure, traffic(9_000))
    assert measure.merge_tiny([*stored, measure.dumps(large)]) is None


def test_a_damaged_pane_is_not_merged():
    measure = build(rule("count", by=("ip",)))
    first, second, *_ = measure.dumps_tiny(EVENTS, np.arange(60), SPANS)
    damaged = second[:-1] + bytes([second[-1] ^ 1])
    with pytest.raises(ValueError, match="damaged"):
        Pane.merged([Pane.load(measure, (1, first)), Pane.load(measure, (1, damaged))])
