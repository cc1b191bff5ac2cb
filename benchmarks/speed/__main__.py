"""Time stream-agents beside its peers and against itself, on a real broker. Linux only.

Every run's answers are checked against an exact count. A stream's clock starts once a fifth of it has been
read, which leaves start-up and warm-up out for all systems alike, and stops when its last window has been
reported. Files are timed from start to exit. The broker's CPU time is not counted. The two
sides of a ratio run in turn, and the figure is the median over those pairs.

Prints each figure as it is taken, and Markdown tables at the end. The JSON file is written after each figure.
Exits 1 if a run fails or is wrong; a missed target is only reported.
"""

import argparse
import json
import os
import platform
import re
import signal
import statistics
import sys
import time
import traceback
from contextlib import closing
from dataclasses import asdict
from pathlib import Path

from benchmarks.speed.exact import RunError
from benchmarks.speed.figures import DEFAULT_FIGURES, FIGURES, Figure
from benchmarks.speed.meter import ROOT
from benchmarks.speed.runs import Runs
from benchmarks.speed.topics import Topics
from stream_agents import kernel
from stream_agents.local_kafka.broker import broker_address

_COLUMNS = {
    "events": "Events",
    "timed_events": "Of them timed",
    "events_per_cpu_s": "Events a CPU-second",
    "events_per_s": "Events a second",
    "peak_mb": "Peak MB",
    "cpu_s": "CPU-seconds with start-up",
}


def take(name: str, figure: Figure, runs: Runs) -> dict:
    result = {"name": name, "label": figure.label, "relation": figure.relation, "target": figure.target}
    try:
        measured = figure.measure(runs)
    except Exception as error:  # the other figures are still worth having
        reason = error if isinstance(error, RunError) else traceback.format_exc()
        print(f"FAILED: {figure.label}: {reason}", file=sys.stderr)
        return result | {"value": None, "each": [], "met": False, "error": str(error)}
    each = measured if isinstance(measured, list) else [measured]
    value = statistics.median(each)
    return result | {"value": value, "each": each, "met": figure.met_by(value)}


def machine() -> str:
    model = re.search(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())
    processor = model[1] if model else platform.machine()
    return f"{len(os.sched_getaffinity(0))} cores of {processor}, Python {platform.python_version()}"


def markdown(report: dict) -> str:
    lines = [
        f"{report['machine']}. The broker runs on the same cores.",
        f"stream-agents ran on {report['path']}.",
        "",
        f"| Run | Runs | {' | '.join(_COLUMNS.values())} |",
        "|---|--:|" + "--:|" * len(_COLUMNS),
    ]
    for name, cost in report["runs"].items():
        cells = " | ".join(_number(cost[key]) for key in _COLUMNS)
        lines.append(f"| {name} | {len(cost['each'])} | {cells} |")
    lines += ["", "| Figure | Measured | Range | Target | Met |", "|---|--:|--:|---|---|"]
    return "\n".join([*lines, *map(_row, report["figures"])])


def _row(figure: dict) -> str:
    value = "failed" if figure["value"] is None else _number(figure["value"])
    target = f"{figure['relation']} {_number(figure['target'])}" if figure["relation"] else ""
    met = {True: "yes", False: "**no**", None: ""}[figure["met"]]
    each = figure["each"]
    spread = f"{_number(min(each))} to {_number(max(each))}" if len(each) > 1 else ""
    return f"| {figure['label']} | {value} | {spread} | {target} | {met} |"


def write_report(runs: Runs, figures: list[dict], path: Path) -> dict:
    costs = {
        name: asdict(runs.cost(name)) | {"each": list(map(asdict, each))} for name, each in runs.costs.items()
    }
    report = {"machine": machine(), "path": kernel.describe(), "runs": costs, "figures": figures}
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(json.dumps(report, indent=2) + "\n")
    return report


def _number(value: float) -> str:
    """To three significant figures."""
    rounded = float(f"{value:.3g}")
    return f"{rounded:,.0f}" if rounded >= 100 else f"{rounded:g}"


def main() -> int:
    parser = argparse.ArgumentParser(
        "python -m benchmarks.speed",
        description=__doc__,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    which = parser.add_mutually_exclusive_group()
    which.add_argument(
        "--all", action="store_true", help=f"more than the default: {', '.join(DEFAULT_FIGURES)}"
    )
    which.add_argument("--only", nargs="+", choices=FIGURES, metavar="NAME", help=", ".join(FIGURES))
    parser.add_argument(
        "--events", type=int, default=5_000_000, help="in the main topic; the others scale with it"
    )
    parser.add_argument("--runs", type=int, default=3, help="pairs of runs for each ratio, for the median")
    parser.add_argument(
        "--json", type=Path, default=ROOT / "build" / "bench.json", help="where the figures go"
    )
    options = parser.parse_args()
    if options.events < 100_000 or options.runs < 1:
        parser.error("it takes at least 100,000 events and one run")

    signal.signal(signal.SIGTERM, signal.default_int_handler)  # so that the systems are ended too
    print(f"Running on {kernel.describe()}", file=sys.stderr)
    began, figures = time.monotonic(), []
    with (
        broker_address() as bootstrap,
        closing(Topics(bootstrap)) as topics,
        closing(Runs(topics, options.events, options.runs)) as runs,
    ):
        for name in options.only or (FIGURES if options.all else DEFAULT_FIGURES):
            for figure in FIGURES[name]:
                figures.append(take(name, figure, runs))
                print(f"{_row(figures[-1])} after {time.monotonic() - began:.0f} s", file=sys.stderr)
                report = write_report(runs, figures, options.json)
    print(markdown(report))
    print(f"Took {time.monotonic() - began:.0f} s. Wrote {options.json}", file=sys.stderr)
    return any("error" in figure for figure in figures)


if __name__ == "__main__":
    sys.exit(main())
