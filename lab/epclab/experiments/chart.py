"""What an experiment is given, and what it gives back."""

import statistics
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

from .harness import figure

X = float | str


class Settings(NamedTuple):
    quick: bool = False
    seed: int = 0
    repeats: int = 5
    topo: str | None = None  # In place of the experiment's own networks.

    def network(self, default: str = "") -> tuple[str, ...]:
        """The arguments of Lab for the user's network, or else for this one."""
        return self.topo or default, "--seed", str(self.seed)


class Point(NamedTuple):
    series: str
    x: X
    samples: list[float]
    paper: float | None


@dataclass
class Chart:
    """One plot, and one table. In a "ranked" one each x is a name, and they are drawn by size."""

    title: str
    x_label: str
    y_label: str  # With its unit.
    source: Literal["measured", "simulated", "synthesized", "compiled"] = "measured"
    style: Literal["lines", "bars", "ranked"] = "lines"
    log: Literal["", "x", "y", "xy"] = ""
    note: str = ""  # What the paper says in words, or what a reader must know.
    series: dict[str, dict[X, list[float]]] = field(default_factory=dict)
    paper: Mapping[str, Mapping[X, float]] = field(default_factory=dict)

    def add(self, series: str, x: X, samples: Iterable[float]) -> None:
        self.series.setdefault(series, {}).setdefault(x, []).extend(samples)

    def points(self) -> Iterator[Point]:
        for name, points in self.series.items():
            for x, samples in points.items():
                yield Point(name, x, samples, self.paper.get(name, {}).get(x))

    def table(self) -> list[list[str]]:
        """Each cell has a median, its range, and the paper's figure."""
        if self.style == "ranked":
            medians = {name: [statistics.median(samples) for samples in points.values()]
                       for name, points in self.series.items()}
            return [[self.x_label, *medians], *(
                [what, *(figure(summarise(values)) for values in medians.values())]
                for what, summarise in _SUMMARIES.items())]
        cells = {(point.series, point.x): _cell(point) for point in self.points()}
        return [[self.x_label, *self.series], *(
            [x if isinstance(x, str) else f"{x:g}",
             *(cells.get((name, x), "") for name in self.series)]
            for x in dict.fromkeys(x for _, x in cells))]


_SUMMARIES: dict[str, Callable[[list[float]], float]] = {
    "how many": len, "lowest": min, "median": statistics.median, "highest": max}


def _cell(point: Point) -> str:
    lowest, highest = figure(min(point.samples)), figure(max(point.samples))
    return (figure(statistics.median(point.samples))
            + (f" ({lowest} to {highest})" if lowest != highest else "")
            + (f" [paper: {figure(point.paper)}]" if point.paper is not None else ""))
