"""`make bench B=tiers`: the policies, the transports, and a million rules behind a small switch."""

import socket
import statistics
from collections import Counter
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import Any

from epclab.experiments.flood import Flood, destinations_file
from epclab.experiments.harness import Row, interleave, ratios
from epclab.experiments.tiers import (COUNTS, PAPER, POLICIES, TRANSPORTS, across_a_switch, load,
                                      replay, show, simulate, start_switch)
from fabric import field_total
from runner import run_benchmark

LAST_OF_CLASS = (300, 600, 800, 900, 999)


def policies(quick: bool) -> list[Row]:
    """Each sample is the mean of ten runs, as the paper's figures are."""
    rows = []
    for workload in ("paper", "zipf", "shift", "scan"):
        samples = simulate(workload, range(1 if quick else 5))
        misses = {name: [sample[name]["misses"] for sample in samples] for name in samples[0]}
        best = min((statistics.median(misses[name]), name) for name in PAPER)[1]
        rows.append(Row(f"{workload}, simulated: misses of the default against {best}",
                        ratios(misses["default"], misses[best]), "x",
                        0.92 if workload == "paper" else 1.02, at_most=True))
        if workload == "paper":
            rows.append(Row("paper, simulated: against frequency with full history",
                            ratios(misses["default"], misses["full_history"]), "x", goal=1.01,
                            at_most=True))
            print("Simulated, with the paper's figures in brackets: " + ", ".join(COUNTS))
            for name, row in samples[0].items():
                theirs = [f" ({figure})" for figure in PAPER.get(name, ())] or [""] * len(COUNTS)
                print(f"{name:13}", *(f"{row[count]:7}{theirs[place]:9}"
                                      for place, count in enumerate(COUNTS)))
    return rows


def scale(quick: bool) -> list[Row]:
    cached = "fast: 1000, ram: 9000"
    with ExitStack() as stack:
        nets = {}
        for name, tiers, n_rules in (("tiers", cached, 10**6), ("flat", "", 10**6),
                                     ("fewer", cached, 10**5)):
            flows = replay("zipf", "--list", "--flows", str(n_rules), "--arrivals", "4000000")
            lab = start_switch(stack)
            load(lab, "flows", tiers, n_rules)
            keys = stack.enter_context(destinations_file(map(int, flows.split())))
            nets[name] = (lab, Flood(lab, keys, stack))

        def measure(name: str) -> tuple[float, float]:
            lab, traffic = nets[name]
            rate = traffic.rate(64, 1000)
            status = Path(f"/proc/{lab.daemons()['s1']}/status")
            return rate, field_total(status, "VmRSS") * 1024 / 1e6

        runs = interleave("a million rules", {name: partial(measure, name) for name in nets},
                          1 if quick else 7)
        counts = show(nets["tiers"][0], "flows", "--limit", "0")["tiers"]
    rate, memory = ({name: [run[place] for run in runs[name]] for name in runs} for place in (0, 1))
    n_frames = counts["fast"]["hits"] + counts["ram"]["hits"] + counts["misses"]
    return [Row("1,000,000 rules, 10,000 cached: delivered, against all held locally",
                ratios(rate["tiers"], rate["flat"]), "x", 0.5),
            Row("the agent's memory there, against 100,000 rules",
                ratios(memory["tiers"], memory["fewer"]), "x", 1.1, at_most=True),
            Row(f"delivered with tiers, rdma on {counts['provider']}", rate["tiers"], "k/s"),
            Row("delivered with all held locally", rate["flat"], "k/s"),
            Row("frames that missed", [100 * counts["misses"] / n_frames], "%"),
            *(Row(f"the agent's memory: {name}", memory[name], "MB") for name in memory)]


def shares(table: Any, tier: str) -> str:
    flows = [int.from_bytes(socket.inet_aton(entry["match"]["ipv4.dst"]), "big")
             for entry in table["entries"] if entry["tier"] == tier]
    classes = Counter(sum(flow > last for last in LAST_OF_CLASS) for flow in flows)
    return "/".join(str(round(100 * classes[number] / (len(flows) or 1))) for number in range(5))


def transports(quick: bool) -> list[Row]:
    pairs = [(policy, transport) for policy in POLICIES for transport in TRANSPORTS]
    runs = across_a_switch([*pairs, ("none", "rdma_no_install")], 1 if quick else 5)
    rows = []
    print("Across a switch: misses, bytes of policy for an entry, and % of each class in each tier")
    for name, tables in runs.items():
        tiers = tables[-1]["tiers"]
        name += f" on {tiers['provider']}" if tiers["provider"] else ""
        n_entries = tiers["fast"]["entries"] + tiers["ram"]["entries"]
        bytes_each = tiers["policy_bytes"] // n_entries if n_entries else 0
        print(f"{name:30}{tiers['misses']:6}{bytes_each:5}"
              f"  fast {shares(tables[-1], 'fast'):16}ram {shares(tables[-1], 'ram')}")
        rows += [Row(f"{name}: total time", [table["seconds"] for table in tables], "s"),
                 *(Row(f"{name}: miss latency, {which}",
                       [table["tiers"]["miss_latency_us"][which] for table in tables], "us")
                   for which in ("median", "p99"))]
    return rows


if __name__ == "__main__":
    run_benchmark(__doc__, [policies, scale, transports])
