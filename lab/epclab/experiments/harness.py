"""Takes measurements side by side, and reports them as a table and as JSON.

One run on a shared machine says little. So rivals take turns within one process, a figure is the
median of its rounds with their range beside it, and a ratio is taken round by round.
"""

import json
import statistics
import time
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

from ..errors import say, warn

QUIET_WINDOW_SECONDS = 0.2
QUIET_BUSY_SHARE = 0.15
QUIET_LIMIT_SECONDS = 8

Value = TypeVar("Value")

_stays_busy = False


@dataclass(frozen=True)
class Row:
    """One figure. `target` and `goal` are lower bounds, or with `at_most` upper ones."""

    what: str
    samples: list[float]
    unit: str = ""
    target: float | None = None
    goal: float | None = None
    at_most: bool = False

    @property
    def value(self) -> float:
        return statistics.median(self.samples)

    def reaches(self, bound: float | None) -> bool | None:
        if bound is None:
            return None
        return self.value <= bound if self.at_most else self.value >= bound

    def to_json(self) -> dict[str, Any]:
        return {"what": self.what, "value": self.value, "target": self.target,
                "met": self.reaches(self.target), "unit": self.unit, "goal": self.goal,
                "bound": "at most" if self.at_most else "at least", "samples": self.samples}

    def cells(self) -> list[str]:
        def verdict(bound: float | None) -> str:
            if bound is None:
                return ""
            outcome = "met" if self.reaches(bound) else "MISSED"
            return f"{'<=' if self.at_most else '>='} {bound:g} {outcome}"

        spread = f"{figure(min(self.samples))} to {figure(max(self.samples))}"
        return [self.what, f"{figure(self.value)} {self.unit}", spread, str(len(self.samples)),
                verdict(self.target), verdict(self.goal)]


def figure(value: float) -> str:
    return f"{value:,.0f}" if value >= 100 else f"{value:.3g}"


def ratios(ours: Iterable[float], theirs: Iterable[float]) -> list[float]:
    return [one / other for one, other in zip(ours, theirs, strict=True)]


def _processor_ticks() -> tuple[int, int]:
    """Those spent idle, and all of them."""
    ticks = [int(word) for word in Path("/proc/stat").read_text().split()[1:9]]
    return ticks[3] + ticks[4], sum(ticks)


def wait_for_quiet() -> None:
    """The kernel takes a network apart after its lab has gone, which must not slow the next. While
    something else keeps the machine busy, there is no use in waiting long."""
    global _stays_busy
    deadline = time.monotonic() + (QUIET_WINDOW_SECONDS if _stays_busy else QUIET_LIMIT_SECONDS)
    while time.monotonic() < deadline:
        idle, total = _processor_ticks()
        time.sleep(QUIET_WINDOW_SECONDS)
        idle_after, total_after = _processor_ticks()
        if idle_after - idle >= (1 - QUIET_BUSY_SHARE) * (total_after - total):
            _stays_busy = False
            return
    if not _stays_busy:
        warn("the machine is busy, so the next figures are doubtful")
    _stays_busy = True


def interleave(title: str, rivals: Mapping[str, Callable[[], Value]],
               rounds: int) -> dict[str, list[Value]]:
    """Each rival's results. They take turns, and each round is begun by the next of them."""
    names = list(rivals)
    results: dict[str, list[Value]] = {name: [] for name in names}
    for number in range(rounds):
        say(f"{title}: round {number + 1} of {rounds}")
        first = number % len(names)
        for name in names[first:] + names[:first]:
            wait_for_quiet()
            results[name].append(rivals[name]())
    return results


def print_table(table: list[list[str]]) -> None:
    widths = [max(map(len, column)) for column in zip(*table)]
    for cells in table:
        print("  ".join(map(str.ljust, cells, widths)).rstrip())


def report(rows: list[Row], path: Path) -> None:
    """Prints the table and writes the JSON."""
    print_table([["", "median", "range", "runs", "must reach", "goal"],
                 *(row.cells() for row in rows)])
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(json.dumps([row.to_json() for row in rows], indent=1) + "\n")
