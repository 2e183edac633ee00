"""Refuses a network that this machine cannot hold, before any of it is built."""

import os
import resource
from contextlib import suppress
from pathlib import Path

from .errors import LabError
from .topology.model import Topology

# With its daemon and what the kernel keeps for it.
MEGABYTES_PER_NODE = {"fpga": 60, "user": 8, "ebpf": 4}
MEGABYTES_PER_LINK = 0.25
DESCRIPTORS_PER_NODE = 4
# Every link is watched, so an idle network too needs some of the processor.
LINKS_PER_CORE = 2048


def _available_megabytes() -> float:
    memory = dict(line.split()[:2] for line in Path("/proc/meminfo").read_text().splitlines())
    available = int(memory["MemAvailable:"]) * 1024
    with suppress(OSError, ValueError):  # A container's limit, if it has one.
        available = min(available, int(Path("/sys/fs/cgroup/memory.max").read_text()))
    return available / 1e6


def check_capacity(network: Topology, datapath: str | None) -> None:
    n_nodes, n_links = len(network.switches) + len(network.hosts), len(network.links)
    megabytes = (len(network.switches) * MEGABYTES_PER_NODE[datapath or "ebpf"]
                 + len(network.hosts) * MEGABYTES_PER_NODE["user" if datapath == "user" else "ebpf"]
                 + n_links * MEGABYTES_PER_LINK)
    for needed, available, what in (
            (megabytes, _available_megabytes(), "MB of memory"),
            (-(-n_links // LINKS_PER_CORE), len(os.sched_getaffinity(0)), "cores"),
            (n_nodes * DESCRIPTORS_PER_NODE, resource.getrlimit(resource.RLIMIT_NOFILE)[1],
             "file descriptors")):
        if needed > available:
            raise LabError(f"{n_nodes:,} nodes and {n_links:,} links need about {needed:,.0f} "
                           f"{what}, and this machine has {available:,.0f} to give; use a smaller "
                           "network, or --net sim", "too_large")
