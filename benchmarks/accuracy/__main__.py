"""`python -m benchmarks.accuracy` prints Markdown tables, and exits 1 if a figure is missed."""

import argparse
import sys
from functools import partial
from pathlib import Path

from benchmarks.accuracy import coverage, peers, plots, reference, scanners


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.accuracy")
    parser.add_argument(
        "--plots", type=Path, metavar="FOLDER", help="draw the plots there; the docs' are in docs/img"
    )
    folder = parser.parse_args().plots
    curves, missed = {}, []
    for part in (
        reference.run,
        partial(coverage.run, curves),
        scanners.run,
        partial(peers.distinct, curves),
        peers.frequent,
        peers.quantiles,
    ):
        table = part()
        print(table.markdown(), flush=True)
        missed += table.missed
    if folder:
        plots.draw(curves, folder)
    for line in missed:
        print(f"Missed: {line}", file=sys.stderr)
    return 1 if missed else 0


if __name__ == "__main__":
    sys.exit(main())
