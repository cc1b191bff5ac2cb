"""Which trigger a rule has."""

from stream_agents.config.model import Rule
from stream_agents.engine.evaluation.triggers.above import Above
from stream_agents.engine.evaluation.triggers.base import Trigger
from stream_agents.engine.evaluation.triggers.below import Below
from stream_agents.engine.evaluation.triggers.burst import BurstTrigger
from stream_agents.engine.evaluation.triggers.share import ShareAbove
from stream_agents.engine.measures.base import NO_KEY, AnyMeasure


def build_trigger(rule: Rule, measure: AnyMeasure) -> Trigger | None:
    if rule.above is not None:
        return Above(rule.above)
    if rule.below is not None:
        return Below(rule.below, keyed=bool(rule.by))
    if rule.share_above is not None:
        return ShareAbove(rule.share_above)
    if rule.burst is not None:
        empty = measure.read(measure.empty()).get(NO_KEY)
        return BurstTrigger(rule.burst, rule.window_ms, empty.value if empty else None)
    return None
