"""`make detect`: prints the scoreboard of docs/detection.md, as Markdown."""

import argparse
import logging
import os
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from functools import partial
from pathlib import Path
from statistics import median

from benchmarks.detect import fail2ban, flows, scoring, series, ssh, web
from benchmarks.detect.scoring import Background, Outcome
from benchmarks.detect.traffic import Attack, Event
from stream_agents.cli.heap import tune_heap

LOGS = {"web": web, "flows": flows, "ssh": ssh}
HISTORY_S = {"web": 32 * 60, "flows": 32 * 60, "ssh": 75 * 60}
"""The calm traffic before an attack: enough for every baseline that has no season."""
NASA = "nasa-july.log.gz"


def table(heads: Sequence[str], rows: Iterable[Sequence[object]]) -> Iterator[str]:
    yield f"| {' | '.join(heads)} |"
    yield "|---" * len(heads) + "|"
    for row in rows:
        yield f"| {' | '.join(map(str, row))} |"


def summary(outcomes: list[Outcome]) -> str:
    """Such as "3/3, 40 s, 2": the runs that caught it, their median delay, and the most incidents."""
    delays = [each.delay_s for each in outcomes if each.delay_s is not None]
    if not delays:
        return "missed"
    delay = median(delays)
    shown = f"{delay:.0f} s" if delay < 120 else f"{delay / 60:.0f} min"
    return f"{len(delays)}/{len(outcomes)}, {shown}, {max(each.incidents for each in outcomes)}"


def bans(own: list[Event], background: Background) -> Outcome:
    """fail2ban counts each address alone, so the calm traffic has no say."""
    found = fail2ban.first_bans(sorted(own))
    return Outcome(min(found.values()) - background.start if found else None, len(found), [])


def attack_rows(
    config: str, attack: Attack, backgrounds: list[Background], peer: bool
) -> Iterator[list[str]]:
    ours, theirs, rules = [], [], Counter[str]()
    for strength in attack.strengths:
        chosen = backgrounds[-1:] if attack.history_s else backgrounds
        runs = [(scoring.mixed(attack, strength, each, HISTORY_S[config]), each) for each in chosen]
        outcomes = [scoring.outcome(config, events, each) for (_, events), each in runs]
        rules.update(rule for each in outcomes for rule in set(each.rules))
        ours.append(f"**{strength:,}**: {summary(outcomes)}")
        if peer:
            theirs.append(summary([bans(own, each) for (own, _), each in runs]))
    gap, named = [""] * (3 - len(ours)), ", ".join(f"`{rule}`" for rule in sorted(rules))
    yield [f"{attack.name} ({attack.unit})", *ours, *gap, named]
    if peer:
        yield ["… fail2ban", *theirs, *gap, ""]


def attacks(config: str, seeds: int, data: Path | None) -> Iterator[str]:
    backgrounds = [scoring.generated(LOGS[config].calm, seed) for seed in range(seeds)]
    if config == "web" and data:
        backgrounds.append(scoring.public(data / NASA))
    peer = config == "ssh" and fail2ban.installed()
    rows = (row for attack in LOGS[config].ATTACKS for row in attack_rows(config, attack, backgrounds, peer))
    yield from table(("Attack (strength)", "Weakest", "Stronger", "Strongest", "Rules that fired"), rows)
    if config == "ssh" and not peer:
        yield "\nfail2ban was not run: fail2ban-regex is not installed."


def calm_rows(data: Path | None) -> Iterator[list[object]]:
    runs = [
        ("web", "Generated, up to 2,400 requests a minute", 36, partial(web.calm, peak=2400)),
        ("flows", "Generated", 24, flows.calm),
        ("ssh", "Generated", 96, ssh.calm),
    ]
    for config, name, hours, calm in runs:
        yield _calm_row(config, name, hours, scoring.in_order(calm, hours))
    if fail2ban.installed():
        banned = fail2ban.first_bans(scoring.in_order(ssh.calm, 96)).keys() & set(ssh.STAFF)
        yield [
            "… fail2ban",
            "The same",
            96,
            f"{len(banned) / 4:.2f}",
            f"{len(banned)} staff addresses banned",
        ]
    if data:
        events = scoring.public(data / NASA).between(0, 2**40)
        yield _calm_row("web", "NASA, July 1995", round((events[-1][0] - events[0][0]) / 3600), events)


def _calm_row(config: str, name: str, hours: int, events: Iterable[Event]) -> list[object]:
    rules = Counter(alert.rule for alert in scoring.incidents(config, events))
    named = ", ".join(f"{count} `{rule}`" for rule, count in rules.items())
    return [f"`{config}.yaml`", name, hours, f"{rules.total() * 24 / hours:.2f}", named or "None"]


def labelled(data: Path | None) -> Iterator[str]:
    if not data:
        yield "Not run: the public data is missing."
        return
    scores = [series.score(name, data) for name in series.LABELS]
    rows = [(s.name, s.factor, s.min, f"{s.caught} of {s.spans}", s.outside) for s in scores]
    caught, spans, outside = (sum(each[column] for each in scores) for column in (3, 4, 5))
    rows.append(("All", "", "", f"{caught} of {spans}", outside))
    yield from table(("Series", "`factor`", "`min`", "Spans caught", "Incidents outside them"), rows)


def cpu_seconds() -> float:
    """With those of fail2ban."""
    return sum(os.times()[:4])


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.detect", description=__doc__)
    parser.add_argument("parts", nargs="*", help="Only these of: web, flows, ssh, calm, series")
    parser.add_argument("--seeds", type=int, default=3, choices=range(1, 25), metavar="N")
    parser.add_argument("--data", type=Path, default=scoring.CONFIGS.parents[1] / "shared" / "data")
    options = parser.parse_args()
    data = options.data if (options.data / NASA).exists() else None
    if not data:
        print(f"There is no public data in {options.data}, so only generated traffic is used. See --data.")
    parts = {name: partial(attacks, name, options.seeds, data) for name in LOGS} | {
        "calm": lambda: table(("Config", "Traffic", "Hours", "False a day", "Incidents"), calm_rows(data)),
        "series": partial(labelled, data),
    }
    if unknown := set(options.parts) - parts.keys():
        parser.error(f"there is no part {unknown.pop()!r}")
    logging.disable(logging.WARNING)  # Each run would say that its seasonal rule is learning.
    tune_heap()
    for name in options.parts or parts:
        began = cpu_seconds()
        print(f"\n## {name}\n")
        for line in parts[name]():
            print(line, flush=True)
        print(f"\n{cpu_seconds() - began:.0f} CPU-seconds")


if __name__ == "__main__":
    main()
