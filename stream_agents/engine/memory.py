"""The most memory that a config can take, whatever the traffic."""

from stream_agents.engine.evaluation.history import HISTORY_BYTES
from stream_agents.engine.evaluation.strays import STRAY_BYTES
from stream_agents.engine.evaluation.triggers.table import build_trigger
from stream_agents.engine.plan import USUAL_KEY_BYTES, Plan, Question
from stream_agents.engine.signature import calm
from stream_agents.engine.sketching.pacing import WAITING_BYTES
from stream_agents.engine.sketching.panes import AHEAD_BYTES, FULL_LATE_PANES, LATE_BYTES

LONGEST_KEY_BYTES = 1024
"""Of ASCII. Python holds other text at up to five times its length in characters."""

PROCESS_BYTES = 250_000_000
"""Python, the libraries, the dashboard's history, and one batch while it is decoded."""
FETCH_BYTES = 4 * 1024 * 1024
"""What is fetched from a partition at a time. One fetch is being read while the next one waits."""


def question_bytes(plan: Plan, question: Question, partitions: int, key_bytes: int) -> int:
    """Open panes in every partition, the panes of the longest window at the evaluator, and baselines."""
    lateness_ms = plan.config.input.lateness_ms
    open_panes = lateness_ms // question.pane_ms + 3
    window_panes = max(rule.window_ms for rule in question.rules) // question.pane_ms
    kept_panes = window_panes * (2 if question.measure.looks_back else 1) * 5 // 4 + 5
    summary = question.measure.max_bytes(key_bytes)
    summaries = partitions * ((open_panes + 1) * summary + 2 * AHEAD_BYTES) + kept_panes * summary
    if question.takes_strays:
        summaries += partitions * (FULL_LATE_PANES * summary + LATE_BYTES) + HISTORY_BYTES + 2 * STRAY_BYTES
    for sample in (plan.sample_of[rule.name] for rule in question.rules if rule.explain and rule.trigger):
        summaries += question_bytes(plan, sample, partitions, key_bytes) + calm.max_bytes(
            sample.measure, key_bytes
        )
    triggers = (build_trigger(rule, question.measure) for rule in question.rules)
    return summaries + sum(trigger.max_bytes(key_bytes) for trigger in triggers if trigger)


def worker_bytes(plan: Plan, partitions: int, key_bytes: int = USUAL_KEY_BYTES) -> int:
    """For one worker that reads that many partitions and evaluates every rule."""
    questions = sum(question_bytes(plan, q, partitions, key_bytes) for q in set(plan.question_of.values()))
    lists = plan.whitelist.max_bytes() + sum(q.where.max_bytes() for q in plan.questions.values())
    return PROCESS_BYTES + 3 * FETCH_BYTES * partitions + 3 * WAITING_BYTES + lists + questions
