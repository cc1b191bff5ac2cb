"""The picture in docs/sketches.md."""

from pathlib import Path

from matplotlib.figure import Figure
from matplotlib.ticker import NullFormatter, PercentFormatter, StrMethodFormatter

from benchmarks.accuracy.coverage import COUNTS

MARKERS = "osD^v*"


def draw(curves: dict, folder: Path) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    figure = Figure((10, 3.8), layout="constrained")
    left, right = figure.subplots(1, 2)
    for (name, (errors, size)), marker in zip(curves["distinct"].items(), MARKERS, strict=False):
        left.plot(COUNTS, errors, marker=marker, markersize=4, label=f"{name}, {size / 1000:.0f} kB")
    left.set_ylim(0, 0.0145)
    finish(left, "Each sketch at error: 0.01", "Distinct values", "Standard error", ncols=3, loc="upper left")
    for (name, points), marker in zip(curves["peers"].items(), MARKERS, strict=False):
        right.plot(*zip(*points, strict=True), marker=marker, markersize=5, label=name.replace("`", ""))
    right.set_ylim(0)
    finish(right, "Beside DataSketches, after a merge", "Stored bytes", "Standard error")
    figure.savefig(folder / "distinct.png", dpi=110)


def finish(axes, title: str, across: str, up: str, **legend) -> None:
    axes.set(title=title, xlabel=across, ylabel=up, xscale="log")
    axes.xaxis.set_major_formatter(StrMethodFormatter("{x:,.0f}"))
    axes.xaxis.set_minor_formatter(NullFormatter())
    axes.yaxis.set_major_formatter(PercentFormatter(1))
    axes.spines[["top", "right"]].set_visible(False)
    axes.grid(alpha=0.25)
    axes.legend(frameon=False, fontsize=8, **legend)
