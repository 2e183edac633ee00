"""Frames and time until the controller knows the whole network."""

from collections.abc import Callable
from contextlib import AbstractContextManager
from dataclasses import replace
from functools import cache, partial

from ..lab import Lab
from ..topology import short_name
from .chart import Chart, Settings, X
from .harness import interleave
from .networks import DIAMETER, lab_of, of_fixed_diameter

SOURCEY = ("--set", "topo.ownership=false", "--ready-timeout", "240")
METHODS = {"cooperative": (), "Sourcey": SOURCEY, "LLDP": ("--switches", "ovs")}
USUAL = {"switches": 24, "ports": 6, "probing hosts": 16}
FULL = {"switches": (16, 24, 32, 48, 64), "ports": (4, 5, 6, 8), "probing hosts": (2, 4, 8, 16)}
QUICK = {"switches": (16, 24, 32), "ports": (4, 6, 8), "probing hosts": (2, 16)}
NOTE = (f"The paper has 16 hosts and a diameter of {DIAMETER}, and shows only that cooperative "
        "discovery needs far fewer frames than Sourcey. LLDP is the controller's own, on Open "
        "vSwitch; it finds no hosts, and each of its frames costs two control messages.")

Start = Callable[..., AbstractContextManager[Lab]]


def figures_of(lab: Lab) -> dict[str, float]:
    """Of a lab that has just become ready: `frames` and `seconds`, and for agents `probes`."""
    stats = lab.stats()
    if "openflow" in stats:
        return {"frames": stats["openflow"]["sent_probe"],
                "seconds": stats["openflow"]["discovery_seconds"]}
    return dict(stats["discovery"])


def _charts(x_label: str, fixed: str) -> list[Chart]:
    return [Chart(f"Frames{fixed}", x_label, "frames on all links", log="y", note=NOTE),
            Chart(f"Time{fixed}", x_label, "time from the first probe (ms)", log="y")]


def _measure(title: str, start: Start, repeats: int) -> dict[str, list[dict[str, float]]]:
    def discover(arguments: tuple[str, ...]) -> dict[str, float]:
        with start(*arguments) as lab:
            return figures_of(lab)

    return interleave(f"discovery, {title}", {name: partial(discover, arguments)
                                              for name, arguments in METHODS.items()}, repeats)


def _add(charts: list[Chart], x: X, runs: dict[str, list[dict[str, float]]]) -> None:
    for name, results in runs.items():
        charts[0].add(name, x, [result["frames"] for result in results])
        charts[1].add(name, x, [1000 * result["seconds"] for result in results])


def run(settings: Settings) -> list[Chart]:
    if settings.topo:
        charts = [replace(chart, style="bars") for chart in _charts("network", "")]
        _add(charts, short_name(settings.topo),
             _measure(settings.topo, partial(Lab, *settings.network()), settings.repeats))
        return charts

    @cache
    def measure(n_switches: int, n_ports: int, n_hosts: int) -> dict[str, list[dict[str, float]]]:
        cables = of_fixed_diameter(n_switches, n_ports, n_hosts, settings.seed)
        return _measure(f"{n_switches} switches, {n_ports} ports, {n_hosts} hosts",
                        partial(lab_of, cables), settings.repeats)

    pairs = []
    for varied, values in (QUICK if settings.quick else FULL).items():
        pairs.append(_charts(varied, "".join(f", {value} {name}" for name, value in USUAL.items()
                                             if name != varied)))
        for value in values:
            _add(pairs[-1], value, measure(*(USUAL | {varied: value}).values()))
    return [chart for kind in zip(*pairs) for chart in kind]
