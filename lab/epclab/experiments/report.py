"""Writes results: a table, CSV, a record of how they came about, and a page with all of them."""

import base64
import csv
import os
import platform
import re
import statistics
import subprocess
from contextlib import suppress
from html import escape
from pathlib import Path
from typing import Any, NamedTuple

from ..programs import program
from .chart import Chart
from .harness import print_table

_TOOLS = ("mininet", "openvswitch-switch", "yosys", "python3-networkx", "python3-matplotlib")
_STYLE = """
body { font: 15px/1.45 sans-serif; max-width: 75em; margin: 2em auto; padding: 0 1em }
img { max-width: 100% } table { border-collapse: collapse; font-size: 13px; margin: .5em 0 1.5em }
th, td { border-bottom: 1px solid #ddd; padding: .2em 1em .2em 0; text-align: left }
h3 { margin-bottom: .2em } p { margin: .3em 0 } .failed { color: #b00 }
em { font: 12px sans-serif; background: #def; border-radius: 3px; padding: .1em .4em }
em.simulated { background: #fe9 }
"""


class Outcome(NamedTuple):
    name: str
    purpose: str
    charts: list[Chart]
    failure: str = ""


def describe_machine() -> dict[str, Any]:
    versions = {"epc": subprocess.check_output([program("epcctl"), "--version"],
                                               text=True).split()[-1],
                "python": platform.python_version(), "kernel": platform.release()}
    with suppress(OSError):
        listing = subprocess.run(["dpkg-query", "--show", *_TOOLS], capture_output=True, text=True)
        versions |= dict(re.findall(r"(\S+)\t(\S+)", listing.stdout))
    models = re.findall(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())
    return {"versions": versions, "machine": {
        "processor": models[0] if models else platform.machine(),
        "cores": len(os.sched_getaffinity(0)),
        "memory_mb": os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGESIZE") // 10**6,
        "system": platform.freedesktop_os_release().get("PRETTY_NAME")}}


def print_charts(charts: list[Chart]) -> None:
    for chart in charts:
        print(f"\n{chart.title}: {chart.y_label} ({chart.source})")
        print_table(chart.table())
    print(flush=True)


def _as_text(cell: object) -> object:
    """A spreadsheet would run a name such as =1+1 as a formula."""
    return f"'{cell}" if isinstance(cell, str) and cell.startswith(tuple("=+-@")) else cell


def write_csv(charts: list[Chart], path: Path) -> None:
    with open(path, "w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file)
        writer.writerow("chart source series x_label x y_label median min max runs paper samples"
                        .split())
        writer.writerows(map(_as_text, [
            chart.title, chart.source, series, chart.x_label, x, chart.y_label,
            round(statistics.median(samples), 6), round(min(samples), 6), round(max(samples), 6),
            len(samples), paper, " ".join(f"{sample:.6g}" for sample in samples)])
            for chart in charts for series, x, samples, paper in chart.points())


def _table(rows: list[list[str]]) -> str:
    lines = ("".join(f"<{tag}>{escape(cell)}</{tag}>" for cell in row)
             for place, row in enumerate(rows) for tag in ["td" if place else "th"])
    return "<table>" + "".join(f"<tr>{line}</tr>\n" for line in lines) + "</table>"


def _section(outcome: Outcome, folder: Path) -> str:
    heading = f'<h2 id="{outcome.name}">{outcome.name}</h2><p>{escape(outcome.purpose)}.</p>'
    if outcome.failure:
        return f'{heading}<p class="failed">It failed: {escape(outcome.failure)}</p>'
    picture = base64.b64encode((folder / f"{outcome.name}.png").read_bytes()).decode()
    tables = (f'<h3>{escape(chart.title)}: {escape(chart.y_label)} <em class="{chart.source}">'
              f"{chart.source}</em></h3><p>{escape(chart.note)}</p>{_table(chart.table())}"
              for chart in outcome.charts)
    return (f'{heading}<img alt="The tables below, drawn" src="data:image/png;base64,{picture}">'
            + "".join(tables))


def write_page(outcomes: list[Outcome], record: dict[str, Any], path: Path) -> None:
    facts = [[key, str(value)] for group in ("settings", "machine", "versions")
             for key, value in record[group].items() if value is not None]
    links = ", ".join(f'<a href="#{each.name}">{each.name}</a>' for each in outcomes)
    path.write_text(
        f'<!DOCTYPE html><html lang="en"><meta charset="utf-8"><title>EPC experiments</title>'
        f"<style>{_STYLE}</style><h1>EPC experiments</h1><p>{links}</p><p>Each figure is the "
        "median of its runs, with their range where they differ, and the paper's own figure where "
        "it gives one. Sizes from a compiler or from synthesis are the same in every run.</p>"
        + "".join(_section(outcome, path.parent) for outcome in outcomes)
        + f"<h2>Record</h2>{_table([['started', record['started']], *facts])}</html>\n",
        encoding="utf-8")
