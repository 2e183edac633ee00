"""TCP under the usual patterns, on links that are slow enough to be the only limit."""

import itertools
import random
import statistics
from functools import partial
from typing import NamedTuple

import networkx

from ..lab import Lab
from ..transfer import MAX_FLOWS, WARM_UP_SECONDS
from .chart import Chart, Settings
from .harness import interleave
from .networks import graph_of

MBITS = 10
SHAPE = f"bw={MBITS},queue=100"
ROUTINGS = {"one path": True, "equal-cost paths": False}

Pairs = list[tuple[str, str]]


class Load(NamedTuple):
    """In Mbit/s, by name."""

    flows: dict[str, float]
    links: dict[str, float]  # Each direction between two switches.


def patterns(hosts: list[str], chance: random.Random) -> dict[str, Pairs]:
    half, ring = len(hosts) // 2, chance.sample(hosts, len(hosts))
    every = {"stride": list(zip(hosts, hosts[half:] + hosts[:half])),
             "random": list(zip(ring, ring[1:] + ring[:1])),
             "all-to-all": [(a, b) for a, b in itertools.permutations(hosts, 2)],
             "incast": [(host, hosts[0]) for host in hosts[1:]]}
    return {name: chance.sample(pairs, MAX_FLOWS) if len(pairs) > MAX_FLOWS else pairs
            for name, pairs in every.items()}


def measure(lab: Lab, pairs: Pairs, seconds: float, on_one_path: bool) -> Load:
    """One path is the first of a pair's shortest, as a network without multipath would take."""
    pinned = {way for pair in pairs for way in (pair, pair[::-1])} if on_one_path else set()
    for source, target in pinned:
        lab.pin(source, target, shortest=1)
    switches, before = set(lab.switches), lab.bytes_carried()
    rates = lab.transfer(pairs, seconds)
    after = lab.bytes_carried()
    for source, target in pinned:
        lab.unpin(source, target)
    return Load({f"{source} > {target}": rate for (source, target), rate in zip(pairs, rates)},
                {f"{link.node}:{link.port} > {link.peer}":
                 8e-6 * (after[link] - before[link]) / (WARM_UP_SECONDS + seconds)
                 for link in before.keys() & after.keys() if {link.node, link.peer} <= switches})


def run(settings: Settings) -> list[Chart]:
    unless = " unless the file has another rate" * bool(settings.topo)
    summary = Chart(f"Mean throughput, links of {MBITS} Mbit/s{unless}", "pattern", "Mbit/s a flow",
                    style="bars", note="No paper measures this. Each flow is TCP, and takes one of "
                    "the equal-cost paths by a hash, so two may meet while others stay idle.")
    flow_charts, link_charts = [], []
    with Lab(*settings.network("fattree"), "--link", SHAPE) as lab:
        graph, hosts = graph_of(lab), lab.hosts
        part = max(networkx.connected_components(graph), key=lambda part: len(part & set(hosts)))
        hosts = [host for host in hosts if host in part]
        for pattern, pairs in patterns(hosts, random.Random(settings.seed)).items():
            flows = Chart(f"Throughput by flow, {pattern}", "flows", "Mbit/s", style="ranked")
            links = Chart(f"Load by link, {pattern}", "links between switches, each way", "Mbit/s",
                          style="ranked")
            rivals = {name: partial(measure, lab, pairs, 1.5 if settings.quick else 5, on_one_path)
                      for name, on_one_path in ROUTINGS.items()}
            for name, loads in interleave(pattern, rivals, settings.repeats).items():
                for load in loads:
                    summary.add(name, pattern, [statistics.mean(load.flows.values())])
                    for chart, rates in ((flows, load.flows), (links, load.links)):
                        for x, rate in sorted(rates.items()):
                            chart.add(name, x, [rate])
            flow_charts.append(flows)
            link_charts.append(links)
    return [chart for chart in (summary, *flow_charts, *link_charts) if chart.series]
