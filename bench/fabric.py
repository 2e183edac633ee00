"""`make bench B=fabric`: forwarding, start-up, discovery and footprint, beside their peers."""

import json
import os
import statistics
import subprocess
import sys
import time
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from epclab import Lab
from epclab.experiments.discovery import SOURCEY, figures_of
from epclab.experiments.harness import Row, interleave, ratios
from epclab.experiments.peer import Peer
from epclab.programs import descendants, running
from peers import linux_bridges, open_vswitch
from runner import run_benchmark

LINE = "linear,5"
CLIENT, SERVER, SERVER_ADDRESS = "h1", "h5", "10.0.0.5"
SMALLEST_UDP_PAYLOAD = 18  # Makes a frame of 64 bytes with its checksum.
BRIDGES = "Linux bridges"
OVS_SETTINGS = {"Open vSwitch with TSO": True, "Open vSwitch without offloads": False}


class Effort(NamedTuple):
    rounds: int
    close_rounds: int  # For ebpf against bridges, which differ by less than one run from the next.
    traffic_seconds: int
    idle_seconds: int
    sourcey_rounds: int


FULL = Effort(rounds=5, close_rounds=21, traffic_seconds=2, idle_seconds=5, sourcey_rounds=3)
QUICK = Effort(rounds=1, close_rounds=1, traffic_seconds=1, idle_seconds=1, sourcey_rounds=1)


def iperf(net: Lab | Peer, seconds: int, *options: str) -> Any:
    """What the receiver counted."""
    with running(net.spawn(SERVER, "iperf3", "--server", "--one-off", "--forceflush",
                           stdout=subprocess.PIPE)) as server:
        assert server.stdout
        server.stdout.readline()  # The banner follows listen().
        output = net.run(CLIENT, "timeout", str(seconds + 20), "iperf3", "--client", SERVER_ADDRESS,
                         "--json", "--time", str(seconds), *options)
    result = json.loads(output)
    if "error" in result:
        raise RuntimeError(f"iperf3: {result['error']}")
    return result["end"]["sum_received"]


def tcp_gigabits(net: Lab | Peer, seconds: int) -> float:
    return float(iperf(net, seconds)["bits_per_second"]) / 1e9


def small_kilopackets(net: Lab | Peer, seconds: int) -> float:
    received = iperf(net, seconds, "--udp", "--bitrate", "0", "--length", str(SMALLEST_UDP_PAYLOAD))
    return float(received["bytes"] / SMALLEST_UDP_PAYLOAD / received["seconds"]) / 1e3


def against_peers(what: str, unit: str, results: dict[str, list[float]]) -> list[Row]:
    """The ratio for ebpf, the ratio for user, and then every rival's own figure."""
    best = max(OVS_SETTINGS, key=lambda name: statistics.median(results[name]))
    return [
        Row(f"{what}, ebpf against {BRIDGES}", ratios(results["ebpf"], results[BRIDGES]), "x"),
        Row(f"{what}, user against {best}", ratios(results["user"], results[best]), "x"),
        *(Row(f"{what}, {name}", samples, unit) for name, samples in results.items()),
    ]


def forwarding(quick: bool) -> list[Row]:
    effort = QUICK if quick else FULL
    with ExitStack() as stack:
        nets: dict[str, Lab | Peer] = {
            datapath: stack.enter_context(Lab(LINE, "--datapath", datapath))
            for datapath in ("ebpf", "user")}
        nets[BRIDGES] = linux_bridges(LINE)
        for name, offload in OVS_SETTINGS.items():
            nets[name] = stack.enter_context(open_vswitch(LINE, offload))
        for net in nets.values():
            net.run(CLIENT, "ping", "-c1", "-w10", SERVER_ADDRESS)
        tcp, small = (
            interleave(title, {name: partial(measure, net, effort.traffic_seconds)
                               for name, net in nets.items()}, effort.rounds)
            for title, measure in (("TCP", tcp_gigabits), ("small frames", small_kilopackets)))
        pair = {name: partial(tcp_gigabits, nets[name], 1) for name in ("ebpf", BRIDGES)}
        close = interleave("TCP in the kernel", pair, effort.close_rounds)
    ebpf, user, *others = against_peers(f"TCP over {LINE}", "Gbit/s", tcp)
    samples = ebpf.samples + ratios(close["ebpf"], close[BRIDGES])
    return [replace(ebpf, samples=samples, target=1, goal=1.5),
            replace(user, target=1, goal=5), *others,
            *against_peers("64-byte packets", "kpps", small)]


def start_fat_tree(k: int, *arguments: str, idle_seconds: int = 0) -> dict[str, float]:
    """The figures of one lab, from its start until it is ready and, if asked, while it idles."""
    with Lab(f"fattree,{k}", "--datapath", "ebpf", *arguments) as lab:
        figures = figures_of(lab)
        figures["start"] = lab.seconds_to_ready
        figures["frames per link"] = figures["frames"] / lab.api.get("status")["links"]
        return figures | (footprint(lab, idle_seconds) if idle_seconds else {})


def footprint(lab: Lab, idle_seconds: int) -> dict[str, float]:
    """Taken after a pingall, when every host holds a path to every other."""
    started = time.monotonic()
    lab.do("pingall")
    figures = {"pingall": time.monotonic() - started}
    time.sleep(2 * idle_seconds)  # Until the hosts have confirmed their ARP entries.
    processes = descendants(lab.process.pid)
    before, started = processor_seconds(processes), time.monotonic()
    time.sleep(idle_seconds)
    figures["idle"] = 100 * (processor_seconds(processes) - before) / (time.monotonic() - started)
    daemons, graph = lab.daemons(), lab.api.get("topology")
    figures["controller"] = proportional_megabytes(daemons["controller"])
    for kind in ("switches", "hosts"):
        pids = [daemons[node["name"]] for node in graph[kind]]
        figures[kind] = max(map(proportional_megabytes, pids))
        figures[f"{kind} in the kernel"] = max(map(bpf_megabytes, pids))
    return figures


def processor_seconds(pids: list[int]) -> float:
    """From each process's own clock, since /proc counts in whole ticks."""
    return sum(time.clock_gettime(~pid << 3 | 2) for pid in pids)


def field_total(path: Path, name: str) -> int:
    lines = path.read_text().splitlines()
    return sum(int(line.split()[1]) for line in lines if line.startswith(f"{name}:"))


def proportional_megabytes(pid: int) -> float:
    return field_total(Path(f"/proc/{pid}/smaps_rollup"), "Pss") * 1024 / 1e6


def bpf_megabytes(pid: int) -> float:
    """Maps and programs, which PSS leaves out."""
    return sum(field_total(path, "memlock") for path in Path(f"/proc/{pid}/fdinfo").iterdir()) / 1e6


def start_plain_mininet(k: int) -> dict[str, float]:
    command = ["unshare", "--net", "--pid", "--mount-proc", "--kill-child", sys.executable, "-B",
               str(Path(__file__).with_name("plain_mininet.py")), f"fattree,{k}"]
    # It is spared setuptools' slow stand-in for distutils, as the lab is.
    environment = os.environ | {"SETUPTOOLS_USE_DISTUTILS": "stdlib"}
    started = time.monotonic()
    with subprocess.Popen(command, stdout=subprocess.PIPE, env=environment) as process:
        assert process.stdout
        if not process.stdout.readline():
            raise RuntimeError("Mininet did not build the network")
        return {"start": time.monotonic() - started}


def column(runs: list[dict[str, float]], name: str) -> list[float]:
    return [run[name] for run in runs]


def start_up(quick: bool) -> list[Row]:
    effort = QUICK if quick else FULL
    rivals = {f"k={k}": partial(start_fat_tree, k) for k in (4, 6, 8)}
    runs = interleave("start-up", rivals | {"Mininet": partial(start_plain_mininet, 8)},
                      effort.rounds)
    starts = {name: column(results, "start") for name, results in runs.items()}
    return [
        Row("start to ready at k=8, against Mininet alone",
            ratios(starts["k=8"], starts["Mininet"]), "x", 3, 1, at_most=True),
        *(Row(f"start to ready at {k}", starts[k], "s") for k in rivals),
        Row("Mininet alone building k=8", starts["Mininet"], "s"),
        *(Row(f"discovery frames per link at {k}", column(runs[k], "frames per link"), "", 20, 6,
              at_most=True) for k in rivals),
        *(Row(f"discovery {what} at {k}", column(runs[k], name))
          for k in rivals for name, what in (("frames", "frames"), ("probes", "probes generated"))),
    ]


def sourcey_and_footprint(quick: bool) -> list[Row]:
    effort = QUICK if quick else FULL
    runs = interleave("discovery and footprint", {
        "ours": partial(start_fat_tree, 8, idle_seconds=effort.idle_seconds),
        "Sourcey": partial(start_fat_tree, 8, *SOURCEY)}, effort.sourcey_rounds)
    ours, sourcey = (partial(column, runs[name]) for name in ("ours", "Sourcey"))
    return [
        Row("discovery frames against Sourcey at k=8", ratios(ours("frames"), sourcey("frames")),
            "x", 0.1, at_most=True),
        Row("probes generated against Sourcey at k=8", ratios(ours("probes"), sourcey("probes")),
            "x"),
        Row("Sourcey's frames at k=8", sourcey("frames")),
        Row("Sourcey's probes generated at k=8", sourcey("probes")),
        Row("memory at k=8 (PSS), the largest ebpf agent", ours("switches"), "MB", 8, at_most=True),
        Row("memory at k=8 (PSS), the controller", ours("controller"), "MB", 30, at_most=True),
        Row("memory at k=8 (PSS), the largest epc-host", ours("hosts"), "MB"),
        Row("BPF memory at k=8, the largest agent", ours("switches in the kernel"), "MB"),
        Row("BPF memory at k=8, the largest epc-host", ours("hosts in the kernel"), "MB"),
        Row("CPU of an idle k=8 network", ours("idle"), "% of a core", 10, at_most=True),
        Row("first pingall at k=8", ours("pingall"), "s"),
    ]


if __name__ == "__main__":
    run_benchmark(__doc__, [forwarding, start_up, sourcey_and_footprint])
