"""`stream-agents tune`"""

import logging
import os
import shutil
import tempfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from itertools import groupby

import click

from stream_agents import text
from stream_agents.api import load_config
from stream_agents.cli import console
from stream_agents.cli.reports import report, table
from stream_agents.config.model import Config, Rule
from stream_agents.config.node import suggest
from stream_agents.config.triggers import Burst
from stream_agents.engine.plan import Plan
from stream_agents.tools.trials import setting
from stream_agents.tools.tuning import Advice, Tuning, allowed

log = logging.getLogger(__name__)


@click.command("tune")
@console.config_argument
@console.files_argument
@click.option(
    "--budget",
    type=click.FloatRange(0, 1e9),
    default=1,
    show_default=True,
    help="The incidents a day that each rule may raise.",
)
@click.option("--rule", "names", multiple=True, help="Only this rule. May be given more than once.")
@click.option(
    "--limit", "limits", type=float, multiple=True, help="With one --rule: try just this. May be repeated."
)
@console.rate_option
@console.json_option
def command(
    config_path: str,
    files: tuple[str, ...],
    budget: float,
    names: tuple[str, ...],
    limits: tuple[float, ...],
    rate: float | None,
    as_json: bool,
) -> None:
    """Suggest limits from recorded traffic."""
    plan = Plan(load_config(config_path))
    rules = _chosen(plan.config, names, limits)
    with ExitStack() as stack:
        paths = [_rereadable(name, stack) for name in files]
        tuning = Tuning(plan, paths, rate, stack.enter_context(console.file_progress("Read", paths * 2)))
        advice = tuning.advise(rules, budget, limits)
    for rule, each in zip(rules, advice, strict=True):
        report([each], _lines(rule, each), as_json)
    span = advice[0].span
    days = (span.end - span.start).total_seconds() / 86_400
    length = f"{days:,.1f} days" if days >= 1 else f"{days * 1440:,.1f} minutes"
    console.note(f"The events cover {length}, from {text.clock(span.start)} to {text.clock(span.end)}")
    if 0 < budget * days < 1:
        log.warning(
            "That is too short to show %g a day, so the suggested limits raise no incident in it", budget
        )
    if tuning.damage:
        raise tuning.damage


def _chosen(config: Config, names: tuple[str, ...], limits: tuple[float, ...]) -> list[Rule]:
    known = [rule.name for rule in config.rules]
    for name in names:
        if name not in known:
            raise click.BadParameter(
                f"there is no rule {name!r}; {suggest(name, known)}", param_hint="--rule"
            )
    rules = [rule for rule in config.rules if not names or rule.name in names]
    if limits and len(rules) > 1:
        raise click.UsageError("--limit needs one --rule")
    for limit in limits:
        if not allowed(rules[0], limit):
            raise click.BadParameter(f"{setting(rules[0])[0]} cannot be {limit:g}", param_hint="--limit")
    return rules


def _rereadable(name: str, stack: ExitStack) -> str:
    """The input is read twice, so a pipe is copied to a file."""
    if name != "-" and (os.path.isfile(name) or os.path.isdir(name) or not os.path.exists(name)):
        return name
    path = os.path.join(stack.enter_context(tempfile.TemporaryDirectory()), "stdin")
    with click.open_file(name, "rb") as pipe, open(path, "wb") as copy:
        shutil.copyfileobj(pipe, copy)
    return path


def _lines(rule: Rule, advice: Advice) -> Iterator[str]:
    of = f" of {rule.of}" if rule.of else ""
    by = f" by {', '.join(rule.by)}" if rule.by else ""
    yield f"{rule.name}: {rule.measure}{of}{by} in {text.duration(rule.window_ms)}"
    yield from (f"  {line}".rstrip() for line in _details(rule, advice))
    yield ""


def _details(rule: Rule, advice: Advice) -> Iterator[str]:
    show = text.percent if rule.in_shares else text.number
    if advice.windows:
        whose = "" if not rule.by else ", for the leading key" if not rule.falling else ", for the least key"
        yield f"{advice.windows:,} windows{whose}: {_spread(advice.spread, show)}"
    else:
        yield f"No window had {f'min_events ({rule.min_events:,})' if rule.min_events else 'events for it'}"
        if not any(tried.incidents for tried in advice.limits):
            return
    if advice.over_baseline:
        yield f"Times the baseline: {_spread(advice.over_baseline, text.number)}"
    if advice.leaders:
        keys = [
            (text.printable(" ".join(leader.key.values()), 60), show(leader.peak), f"{leader.windows_led:,}")
            for leader in advice.leaders
        ]
        yield ""
        yield from table(("key", "peak" if not rule.falling else "least", "windows led"), keys, "<>>")
    if advice.limits:
        yield ""
        yield from table((advice.option, "incidents", "a day", "firing", ""), _limit_rows(advice), ">>>><")
    yield ""
    if advice.suggested is not None:
        yield f"For at most {advice.budget:g} a day, set {advice.option} to {advice.suggested}"
    elif advice.limits and advice.limits[0].per_day > advice.budget:
        remedy = "Raise burst.min" if rule.has_baseline else "Try a longer window, `for`, or `min_events`"
        yield f"No limit that was tried keeps to {advice.budget:g} a day. {remedy}"
    elif isinstance(rule.trigger, Burst) and advice.over_baseline:
        yield f"No window passed burst.min ({text.number(rule.trigger.min)}), so the factor had no say"
    else:
        yield "There is nothing to suggest a limit from" + (
            ": no window had a baseline" if rule.has_baseline else ""
        )


def _spread(spread: dict[str, float], show: Callable[[float], str]) -> str:
    return ", ".join(f"{name} {show(value)}" for name, value in spread.items())


def _limit_rows(advice: Advice) -> Iterator[tuple[str, ...]]:
    """Of limits that raise as many incidents, the two ends. Those far over the budget are left out."""
    marks = {"current": advice.current, "suggested": advice.suggested}
    over = 0
    for _, group in groupby(advice.limits, key=lambda tried: tried.incidents):
        alike = list(group)
        over += over > 0 or alike[0].per_day > advice.budget
        for tried in alike:
            mark = ", ".join(name for name, limit in marks.items() if limit == tried.limit)
            if mark or (tried in (alike[0], alike[-1]) and over <= 5):
                counts = (f"{tried.incidents:,}", text.number(round(tried.per_day, 2)), f"{tried.firing:.1%}")
                yield f"{tried.limit:,}", *counts, mark
