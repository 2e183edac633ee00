"""Entries in each switch once all hosts have pinged each other: POFSR against pairwise unicast."""

import statistics
from functools import partial

import networkx

from ..errors import LabError
from ..lab import Lab
from .chart import Chart, Settings
from .harness import interleave
from .networks import graph_of

OURS, DETOURS, THEIRS = "POFSR", "POFSR with detours", "pairwise unicast"
LAYERS = ("edge", "aggregation", "core")
PAPER_K = 4
MAX_HOSTS = 128  # With more, the first flows expire before the last are installed.
PINGS = 3


def count(spec: str, *arguments: str) -> tuple[dict[str, tuple[int, int]], dict[str, int]]:
    """Each switch's entries and standby entries, and its distance from a host."""
    with Lab(spec, *arguments) as lab:
        graph, hosts = graph_of(lab), lab.hosts
        if len(hosts) > MAX_HOSTS:
            raise LabError(f"pairwise unicast is measured with up to {MAX_HOSTS} hosts")
        for _ in range(PINGS):  # A burst of new flows can overrun Open vSwitch.
            lost = [pair for pair in lab.pingall()["lost"] if networkx.has_path(graph, *pair)]
            if not lost:
                break
        else:
            raise LabError(f"{lost[0][0]} cannot ping {lost[0][1]}")
        lab.wait()
        return ({switch["name"]: (switch["entries"], switch["standby_entries"])
                 for switch in lab.api.get("topology")["switches"]},
                networkx.multi_source_dijkstra_path_length(graph, hosts))


def measure(network: tuple[str, ...],
            repeats: int) -> tuple[dict[str, list[dict[str, int]]], dict[str, int]]:
    """For each design and run, the entries by switch; and each switch's distance from a host."""
    runs = interleave(f"entries, {network[0]}", {
        OURS: partial(count, *network),
        THEIRS: partial(count, *network, "--switches", "ovs")}, repeats)
    return {name: [{switch: sum(counts[:kinds]) for switch, counts in run.items()}
                   for run, _ in runs[design]]
            for name, design, kinds in ((OURS, OURS, 1), (DETOURS, OURS, 2), (THEIRS, THEIRS, 1))
            }, runs[OURS][0][1]


def _on_own_network(settings: Settings) -> list[Chart]:
    chart = Chart("Entries by switch", "switches", "entries", style="ranked", log="y")
    for name, runs in measure(settings.network(), settings.repeats)[0].items():
        for switch in runs[0]:
            chart.add(name, switch, [run[switch] for run in runs])
    return [chart]


def run(settings: Settings) -> list[Chart]:
    if settings.topo:
        return _on_own_network(settings)
    by_k = Chart("The fullest switch of a fat-tree", "k (ports of a switch)", "entries", log="y",
                 paper={OURS: {PAPER_K: 4}, THEIRS: {PAPER_K: 84}},
                 note="Pairwise unicast is the flows that hop_by_hop installs in Open vSwitch.")
    by_layer = Chart(f"A switch of each layer at k={PAPER_K}", "layer", "entries, mean",
                     style="bars", paper={OURS: dict.fromkeys(LAYERS, 4),
                                          THEIRS: dict(zip(LAYERS, (58, 48, 84)))})
    for k in (2, 4, 6) if settings.quick else (2, 4, 6, 8):
        designs, distances = measure(settings.network(f"fattree,{k}"), settings.repeats)
        for name, runs in designs.items():
            by_k.add(name, k, [max(run.values()) for run in runs])
            for distance, layer in enumerate(LAYERS if k == PAPER_K else (), 1):
                by_layer.add(name, layer, [
                    statistics.mean(entries for switch, entries in run.items()
                                    if distances[switch] == distance) for run in runs])
    return [by_k, by_layer]
