"""Draws an experiment's charts side by side: a median, with a bar for the range of its runs."""

import math
import statistics
import textwrap
from pathlib import Path
from typing import Any

import matplotlib
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, NullFormatter

from .chart import Chart, X
from .harness import figure

# Okabe and Ito's, which colour-blind readers can tell apart.
COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000")
MARKERS = "osD^vP*"
PANEL_INCHES = (5.2, 3.9)
MAX_TICKS = 10
PAPER = {"marker": "x", "linestyle": "", "markersize": 9, "markeredgewidth": 2, "zorder": 5}


def _summarise(points: dict[X, list[float]]) -> tuple[list[float], list[list[float]]]:
    """The medians, and how far the runs reach below and above them."""
    medians = [statistics.median(samples) for samples in points.values()]
    return medians, [[abs(extreme(samples) - median)
                      for samples, median in zip(points.values(), medians)]
                     for extreme in (min, max)]


def _draw_lines(axes: Any, chart: Chart) -> None:
    xs = sorted({point.x for point in chart.points()})
    for (name, points), colour, marker in zip(chart.series.items(), COLOURS, MARKERS):
        medians, reach = _summarise(points)
        axes.errorbar(list(points), medians, reach, label=name, color=colour, capsize=2,
                      elinewidth=0.8, marker=marker, markersize=5 if len(xs) <= MAX_TICKS else 2)
        if paper := {x: y for x, y in chart.paper.get(name, {}).items() if x in points}:
            axes.plot(list(paper), list(paper.values()), color=colour, label=f"{name}, paper",
                      **PAPER | {"linestyle": ":"})
    if "x" in chart.log:
        axes.set_xscale("log", base=2)
    if len(xs) <= MAX_TICKS:
        axes.set_xticks(xs, [f"{x:g}" for x in xs])


def _draw_bars(axes: Any, chart: Chart) -> None:
    xs = list(dict.fromkeys(point.x for point in chart.points()))
    width = 0.8 / len(chart.series)
    paper: dict[float, float] = {}
    for number, ((name, points), colour) in enumerate(zip(chart.series.items(), COLOURS)):
        places = {x: xs.index(x) - 0.4 + (number + 0.5) * width for x in points}
        medians, reach = _summarise(points)
        bars = axes.bar(list(places.values()), medians, width, yerr=reach, label=name,
                        color=colour, capsize=2)
        if not chart.paper:  # Its marks would stand on the figures.
            axes.bar_label(bars, list(map(figure, medians)), fontsize=8)
        paper |= {places[x]: y for x, y in chart.paper.get(name, {}).items() if x in places}
    if paper:
        axes.plot(list(paper), list(paper.values()), color="black", label="paper", **PAPER)
    axes.set_xticks(range(len(xs)), [textwrap.fill(str(x), 60 // len(xs)) for x in xs])


def _draw_ranked(axes: Any, chart: Chart) -> None:
    for (name, points), colour in zip(chart.series.items(), COLOURS):
        medians = sorted(_summarise(points)[0], reverse=True)
        axes.stairs(medians, range(len(medians) + 1), baseline=None, label=name, color=colour,
                    linewidth=2)
    axes.xaxis.get_major_locator().set_params(integer=True)


def _draw(axes: Any, chart: Chart) -> None:
    {"lines": _draw_lines, "bars": _draw_bars, "ranked": _draw_ranked}[chart.style](axes, chart)
    if "y" in chart.log:
        axes.set_yscale("log")
        low, high = axes.get_ylim()
        axes.set_ylim(10 ** math.floor(math.log10(low)), high * (high / low) ** 0.35)
        axes.yaxis.set_minor_formatter(NullFormatter())
    else:
        axes.set_ylim(0, 1.35 * axes.get_ylim()[1])  # With room for the legend.
    axes.yaxis.set_major_formatter(FuncFormatter(lambda y, _: f"{y:,.10g}"))
    axes.set_title(textwrap.fill(f"{chart.title} ({chart.source})", 58), fontsize=10)
    axes.set(xlabel=chart.x_label + ", highest first" * (chart.style == "ranked"),
             ylabel=chart.y_label, axisbelow=True)
    axes.grid(axis="y", alpha=0.3)
    axes.legend(fontsize=8, ncols=2, loc="upper left", framealpha=0.7)


def draw(charts: list[Chart], *paths: Path) -> None:
    columns = 2 if len(charts) == 4 else min(3, len(charts))
    rows = math.ceil(len(charts) / columns)
    with matplotlib.rc_context({"text.parse_math": False}):  # A name may have a dollar sign.
        sheet = Figure(figsize=(columns * PANEL_INCHES[0], rows * PANEL_INCHES[1]),
                       layout="constrained")
        for number, chart in enumerate(charts, 1):
            _draw(sheet.add_subplot(rows, columns, number), chart)
        for path in paths:
            sheet.savefig(path, dpi=110)
