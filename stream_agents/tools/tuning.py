"""What limit should I set? One pass finds each rule's values, and a second tries limits across them."""

import logging
import math
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from itertools import accumulate, takewhile

import msgspec

from stream_agents.alerts import Window
from stream_agents.config.model import Rule
from stream_agents.config.triggers import Burst
from stream_agents.engine.evaluation.rule import WindowHandler
from stream_agents.engine.evaluation.wording import plain
from stream_agents.engine.event_time import DAY_MS
from stream_agents.engine.plan import Plan
from stream_agents.errors import InputError
from stream_agents.offline import Replay
from stream_agents.tools.trials import Survey, Trials, setting, tuned_trigger

log = logging.getLogger(__name__)

_RANKS = {"min": 0, "p50": 0.5, "p90": 0.9, "p99": 0.99, "p99.9": 0.999, "max": 1}
_LOW_RANKS = {"min": 0, "p0.1": 0.001, "p1": 0.01, "p10": 0.1, "p50": 0.5, "max": 1}
_LEADERS = 5
_MOST_LIMITS = 24
_LADDERS = ((1, 1.2, 1.5, 2, 2.5, 3, 4, 5, 6, 8), (1, 1.5, 2, 3, 5, 7), (1, 2, 5), (1,))


class Leader(msgspec.Struct):
    key: dict[str, str]
    peak: float
    windows_led: int


class Tried(msgspec.Struct):
    limit: float
    incidents: int
    per_day: float
    firing: float
    """The share of the time in which an incident was open."""


class Advice(msgspec.Struct):
    rule: str
    option: str
    current: float | None
    suggested: float | None
    budget: float
    span: Window
    windows: int
    spread: dict[str, float]
    over_baseline: dict[str, float] | None
    leaders: list[Leader]
    limits: list[Tried]
    """Loosest first."""


class Tuning:
    """Every rule is sketched, also those not asked about, since they have a say in which events are read."""

    def __init__(
        self, plan: Plan, files: Sequence[str], rate: float | None, progress: Callable[[int], None]
    ) -> None:
        self._plan = plan
        self._files = files
        self._rate = rate
        self._progress = progress
        self.damage: InputError | None = None
        """Set if the advice rests on the readable part of a damaged file."""

    def advise(self, rules: Sequence[Rule], budget: float, limits: Sequence[float] = ()) -> list[Advice]:
        """`limits` are tried in place of the round numbers that would be chosen."""
        measures = {rule.name: self._plan.question_of[rule.name].measure for rule in rules}
        surveys = {rule.name: Survey(rule, measures[rule.name]) for rule in rules}
        span = self._run(surveys, log.warning)
        if not span:
            raise self.damage or InputError("there are too few events to tune on: they cover no time")
        trials = {
            rule.name: Trials(rule, measures[rule.name], _to_try(rule, surveys[rule.name], limits))
            for rule in rules
        }
        self._run(trials, lambda _: None)
        return [_advice(rule, surveys[rule.name], trials[rule.name], span, budget) for rule in rules]

    def _run(self, handlers: Mapping[str, WindowHandler], warn: Callable[[str], None]) -> range:
        replay = Replay(self._plan, rate=self._rate, progress=self._progress, handlers=handlers, warn=warn)
        try:
            for _ in replay.read(self._files):
                pass
        except InputError as error:
            self.damage = error
        return replay.span


def _advice(rule: Rule, survey: Survey, trials: Trials, span: range, budget: float) -> Advice:
    tried = [
        Tried(
            plain(trial.limit),
            trial.incidents,
            trial.incidents * DAY_MS / len(span),
            min(1, trial.firing_ms(span.stop) / len(span)),
        )
        for trial in trials.trials
    ]
    # Past some point a tighter limit raises fewer incidents again, because they never end.
    within = list(takewhile(lambda each: each.per_day <= budget, tried))
    # Under `burst.min` every factor is as quiet as any other.
    tested = survey.scores and not (
        isinstance(rule.trigger, Burst) and max(survey.values, default=0) <= rule.trigger.min
    )
    option, current = setting(rule)
    return Advice(
        rule=rule.name,
        option=option,
        current=plain(current),
        suggested=within[-1].limit if within and tested else None,
        budget=plain(budget),
        span=Window.from_ms(span.start, span.stop),
        windows=survey.values.total(),
        spread=_spread(survey.values, _RANKS if not rule.falling else _LOW_RANKS),
        over_baseline=_spread(survey.scores) if rule.has_baseline else None,
        leaders=[
            Leader(survey.key(key), plain(survey.peaks[key]), survey.led[key])
            for key in survey.leaders(_LEADERS)
        ],
        limits=tried,
    )


def _spread(counts: Counter[float], named: Mapping[str, float] = _RANKS) -> dict[str, float]:
    values = sorted(counts)
    ranks = list(accumulate(counts[value] for value in values))
    return {
        name: plain(next(value for value, rank in zip(values, ranks, strict=True) if rank >= q * ranks[-1]))
        for name, q in named.items()
        if values
    }


def allowed(rule: Rule, limit: float) -> bool:
    """A config would take it."""
    return tuned_trigger(rule).allows(limit, rule.measure)


def _to_try(rule: Rule, survey: Survey, given: Sequence[float]) -> list[float]:
    current = setting(rule)[1]
    limits = {
        *(given or _round_limits(rule, survey)),
        *([] if current is None else [current]),
    }
    return sorted(limits, reverse=not rule.falling)


def _round_limits(rule: Rule, survey: Survey) -> list[float]:
    """From the usual value out to one that the most extreme does not pass."""
    if not (spread := _spread(survey.scores)):
        return []
    whole = rule.measure in ("count", "distinct") and not rule.in_shares and not rule.has_baseline
    low, high = spread["p50"], spread["max"]
    if rule.falling:
        # Most windows may have a silence in them, and the usual value is that of the others.
        low, high = (
            spread["min"],
            _spread(Counter({v: n for v, n in survey.scores.items() if v})).get("p50", 0),
        )
    if rule.has_baseline:
        low, high = max(low, 1.2), max(high, 1.2)
    elif low == 0 < high:
        low = 1 if whole else high / 1000
    limits = _ladder(low, high) if 0 < 3 * low < high else _steps(low, high)
    if rule.in_shares or rule.measure == "novelty":
        limits += [0.9, 0.95, 0.99] if 0.8 < high <= 1 else []
    # An event more or less is nothing to page for, so a count's limits are whole.
    return [limit for limit in limits if allowed(rule, limit) and (not whole or limit == int(limit))]


def _ladder(low: float, high: float) -> list[float]:
    """Round numbers at even ratios."""
    powers = range(math.floor(math.log10(low)), min(math.ceil(math.log10(high)) + 1, 308))
    for rungs in _LADDERS:
        ladder = [float(f"{rung}e{power}") for power in powers for rung in rungs]
        first = max(0, sum(rung <= low for rung in ladder) - 1)
        if len(ladder := ladder[first : sum(rung < high for rung in ladder) + 1]) <= _MOST_LIMITS:
            break
    return ladder[-_MOST_LIMITS:]


def _steps(low: float, high: float) -> list[float]:
    """Round numbers at even distances."""
    with suppress(OverflowError, ValueError):
        least = max(high - low, abs(high) / 100) / 12 or 1
        power = math.floor(math.log10(least))
        step = next(unit for unit in (1, 2, 5, 10) if unit * 10.0**power >= least)
        size = step * 10.0**power
        return [
            float(f"{n * step}e{power}") for n in range(math.floor(low / size), math.ceil(high / size) + 1)
        ]
    return []
