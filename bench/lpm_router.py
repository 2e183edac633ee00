"""The router's parts of the lpm benchmark: frames across veths, and frames from memory."""

import statistics
import subprocess
from collections import defaultdict
from contextlib import ExitStack
from functools import partial

from epclab.experiments.harness import Row, interleave, ratios, wait_for_quiet
from epclab.experiments.routers import SIZES, STEERED, start_routers
from runner import built

OURS = {
    "ebpf": ("--datapath", "ebpf"),
    "user, no threads": ("--datapath", "user"),
    "user, 1 thread": ("--threads", "1"),
    "user, 2 threads": ("--threads", "2"),
    "user, 2 threads, shared tables": ("--threads", "2", "--tables", "shared"),
    "user, 1 thread, AF_XDP": ("--threads", "1", "--io", "xdp"),
}


def packets(quick: bool) -> list[Row]:
    with ExitStack() as stack:
        routers, rates = start_routers(OURS, stack)
        rates[f"ebpf, {STEERED}"] = partial(routers["ebpf"].rate, is_steered=True)

        def measure(names: list[str], size: int, rounds: int) -> dict[str, list[float]]:
            return interleave(f"{size} bytes", {name: partial(rates[name], size, 500)
                                                for name in names}, 1 if quick else rounds)

        small = measure(list(rates), SIZES[0], 7)
        ours = max(OURS, key=lambda name: statistics.median(small[name]))
        steered = f"Linux, {STEERED}"
        rows = [Row(f"64-byte packets, {ours} against Linux", ratios(small[ours], small["Linux"]),
                    "x", 1.5, 2.9),
                Row(f"the same against {steered}", ratios(small[ours], small[steered]), "x"),
                Row("offered to ours", routers[ours].offered, "k/s"),
                *(Row(f"64-byte packets, {name}", small[name], "k/s") for name in rates)]
        for size in SIZES[1:]:
            larger = measure([ours, "Linux", steered], size, 3)
            rows += [Row(f"{size}-byte packets, {name}", larger[name], "k/s") for name in larger]
    return rows


def pipeline(quick: bool) -> list[Row]:
    wait_for_quiet()
    samples = defaultdict(list)
    for line in subprocess.check_output([built("lpm_router"), "1" if quick else "7"],
                                        text=True).splitlines():
        what, value = line.split("\t")
        samples[what].append(float(value))
    names = {"lookups": "bare lookups", "pipeline": "the pipeline on one core",
             "copies": "on two, with a copy each", "shared": "on two, with shared tables"}
    return [Row("the router's pipeline against bare lookups, routed keys",
                ratios(samples["routed pipeline"], samples["routed lookups"]), "x", 0.05, 0.1),
            *(Row(f"{kind} keys, {name}", samples[f"{kind} {what}"], "M/s")
              for kind in ("routed", "repeating") for what, name in names.items())]
