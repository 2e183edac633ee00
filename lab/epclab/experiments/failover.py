"""What a cut link and a silent one cost the traffic that crosses them."""

import itertools
import time
from collections import Counter
from contextlib import nullcontext
from functools import partial
from typing import NamedTuple

import networkx

from ..errors import LabError
from ..lab import Lab
from ..stream import Stream
from .chart import Chart, Settings
from .harness import interleave
from .networks import graph_of

DATAPATHS = ("ebpf", "user")
FAULTS = {"cut, controller stopped": False, "silent": True}
RING = "ring,5"
CALM_SECONDS = 1.5  # For the agents to begin watching.
STEP_MS = 50
WINDOW_MS = range(-200, 1000, STEP_MS)


class Outage(NamedTuple):
    gap_ms: float
    delivered: dict[int, float]  # Percent of what was sent in each step of WINDOW_MS.


def _choose_victims(lab: Lab) -> tuple[tuple[str, str], tuple[str, str]]:
    """Two hosts, and a link on their path that has a way around it."""
    graph, hosts = graph_of(lab), lab.hosts
    bridges = set(map(frozenset, networkx.bridges(graph)))
    for source, target in itertools.combinations(hosts[::2] + hosts[1::2], 2):
        paths = lab.paths(source, target) if networkx.has_path(graph, source, target) else [[]]
        for link in itertools.pairwise(paths[0]):
            if frozenset(link) not in bridges:
                if len(paths) > 1:
                    lab.pin(source, target, through=paths[0])
                return (source, target), link
    raise LabError("no link between switches has a way around it in this network")


def _outage(network: tuple[str, ...], datapath: str, is_silent: bool) -> Outage:
    """Each has a new network, because a link that fails again and again is damped."""
    with Lab(*network, "--datapath", datapath) as lab:
        hosts, link = _choose_victims(lab)
        time.sleep(CALM_SECONDS)
        with (Stream(lab, *hosts) as stream,
              nullcontext() if is_silent else lab.frozen("controller")):
            stream.wait(-WINDOW_MS.start)
            cut_at = time.monotonic()
            lab.cut(*link, silently=is_silent)
            stream.wait(WINDOW_MS.stop + STEP_MS)
    steps = [int(1000 * (sent - cut_at) // STEP_MS) * STEP_MS for sent in stream.sent]
    sent, arrived = Counter(steps), Counter(steps[number] for number in stream.arrived)
    return Outage(1000 * stream.gap_seconds,
                  {step: 100 * arrived[step] / sent[step] for step in WINDOW_MS if sent[step]})


def outages(is_silent: bool, rounds: int,
            settings: Settings = Settings()) -> dict[str, list[Outage]]:
    """By data plane."""
    return interleave("silent link" if is_silent else "cut link", {
        datapath: partial(_outage, settings.network(RING), datapath, is_silent)
        for datapath in DATAPATHS}, rounds)


def run(settings: Settings) -> list[Chart]:
    course = Chart("1,000 datagrams a second across a failing link", "time from the failure (ms)",
                   "delivered (%)")
    gaps = Chart("The gap in the traffic", "link", "gap (ms)", style="bars",
                 note="No paper measures this. A cut link loses its carrier, and its switch takes "
                 "a detour at once. A silent one only drops frames, until pulses are missed.")
    for fault, is_silent in FAULTS.items():
        for datapath, runs in outages(is_silent, settings.repeats, settings).items():
            gaps.add(datapath, fault, [outage.gap_ms for outage in runs])
            for step, share in sorted(item for outage in runs for item in outage.delivered.items()):
                course.add(f"{fault.partition(',')[0]}, {datapath}", step, [share])
    return [course, gaps]
