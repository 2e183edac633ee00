"""`make bench B=lpm`: CPL's lookups, memory and updates, beside DPDK's rte_fib and rte_fib6,
and the router's forwarding beside Linux's."""

import statistics
from collections.abc import Callable
from functools import partial

from epclab.experiments.harness import Row, ratios
from epclab.experiments.lpm import FIR_LENS, KINDS, Effort, Samples, Setting, time_lookups
from lpm_router import packets, pipeline
from runner import built, run_benchmark

OURS = "cpl:best:0"
OUR_PATHS = ("cpl:portable:0", "cpl:avx2:0", "cpl:avx512:0")
DPDK_PATHS = {32: ("macro", "inline", "uni", "avx512"), 128: ("scalar", "avx512")}
DPDK_HOP_BYTES = (1, 2, 4)
FULL, BRIEF, QUICK = Effort(3, 3), Effort(1, 3), Effort(1, 1)

measure = partial(time_lookups, program=built("lpm_lookups"))


def dpdk_rivals(key_bits: int) -> list[str]:
    return [f"dpdk:{path}:{size}" for path in DPDK_PATHS[key_bits] for size in DPDK_HOP_BYTES]


def best_dpdk(results: dict[str, Samples], what: str,
              best: Callable[..., list[float]] = max) -> list[float]:
    """Each figure is held against whichever path and next-hop size of DPDK does best at it."""
    return best((samples[what] for rival, samples in results.items()
                 if rival.startswith("dpdk") and samples[what]), key=statistics.median, default=[])


def megabytes(samples: list[float]) -> list[float]:
    return [size / 1e6 for size in samples]


def rate_ratio(results: dict[str, Samples]) -> list[float]:
    kinds = (ratios(results[OURS][f"{kind} rate"], best_dpdk(results, f"{kind} rate"))
             for kind in KINDS)
    return [statistics.geometric_mean(values) for values in zip(*kinds)]


def lookup_rows(title: str, results: dict[str, Samples]) -> list[Row]:
    rows = []
    for what, unit, best in (("rate", "M/s", max), ("latency", "ns", min)):
        for kind in KINDS:
            name = f"{kind} {what}"
            rows += [Row(f"{title}, {what} on {kind} keys, CPL", results[OURS][name], unit),
                     Row(f"{title}, {what} on {kind} keys, DPDK", best_dpdk(results, name, best),
                         unit)]
    return rows + [Row(f"{title}, mean rate on CPL's {rival.split(':')[1]} path",
                       results[rival]["rate"], "M/s") for rival in OUR_PATHS if rival in results]


def upkeep_rows(title: str, results: dict[str, Samples]) -> list[Row]:
    rows = [Row(f"{title}, fir_len", results[OURS]["fir_len"])]
    for what, name in (("lookup bytes", "memory that lookups read"), ("all bytes", "all memory")):
        rows += [Row(f"{title}, {name}, CPL", megabytes(results[OURS][what]), "MB"),
                 Row(f"{title}, {name}, DPDK", megabytes(best_dpdk(results, what, min)), "MB")]
    for what, name, unit, best in (("load seconds", "creating and loading", "s", min),
                                   ("add seconds", "loading once created", "s", min),
                                   ("updates", "single updates", "/s", max)):
        rows += [Row(f"{title}, {name}, CPL", results[OURS][what], unit),
                 Row(f"{title}, {name}, DPDK", best_dpdk(results, what, best), unit)]
    return [row for row in rows if row.samples]


def load_ratio(results: dict[str, Samples]) -> list[float]:
    return ratios(best_dpdk(results, "load seconds", min), results[OURS]["load seconds"])


def ipv4(quick: bool) -> list[Row]:
    results = measure(QUICK if quick else FULL, Setting("IPv4"),
                      [OURS, *OUR_PATHS, *dpdk_rivals(32)])
    ours = results[OURS]
    return [
        Row("IPv4 lookups against rte_fib", rate_ratio(results), "x", 1.25, 2),
        Row("memory for the IPv4 table against rte_fib",
            ratios(ours["lookup bytes"], best_dpdk(results, "lookup bytes", min)), "x", 0.5, 0.125,
            at_most=True),
        Row("speed of loading the IPv4 table against rte_fib", load_ratio(results), "x", 1),
        Row("single IPv4 updates against rte_fib",
            ratios(ours["updates"], best_dpdk(results, "updates")), "x", 1),
        *lookup_rows("IPv4", results), *upkeep_rows("IPv4", results)]


def ipv6(quick: bool) -> list[Row]:
    results = measure(QUICK if quick else FULL, Setting("IPv6", 128),
                      [OURS, *OUR_PATHS, *dpdk_rivals(128)])
    return [Row("IPv6 lookups against rte_fib6", rate_ratio(results), "x", 1.25, 2),
            Row("speed of loading the IPv6 table against rte_fib6", load_ratio(results), "x", 1),
            *lookup_rows("IPv6", results), *upkeep_rows("IPv6", results)]


def brief_rows(quick: bool, setting: Setting) -> list[Row]:
    """Leaves out the paths of DPDK that differ only in how they find the next hop's size."""
    peers = [rival for rival in dpdk_rivals(setting.key_bits)
             if rival.split(":")[1] not in ("inline", "uni")]
    results = measure(QUICK if quick else BRIEF, setting, [OURS, *peers])
    return [Row(f"{setting.title}, lookups against DPDK", rate_ratio(results), "x"),
            Row(f"{setting.title}, mean rate, CPL", results[OURS]["rate"], "M/s"),
            *(upkeep_rows(setting.title, results) if setting.scale > 1 or not setting.hops else [])]


def variations(quick: bool) -> list[Row]:
    settings = (Setting("IPv4 with a value for each route", hops=0),
                Setting("IPv4 on 4 KB pages", pages="small"),
                Setting("IPv4 in batches of 16", burst=16))
    return [row for setting in settings for row in brief_rows(quick, setting)]


def growth(quick: bool) -> list[Row]:
    return [*brief_rows(quick, Setting("IPv4 at ten times the routes", scale=10)),
            *brief_rows(quick, Setting("IPv6 at ten times the routes", 128, scale=10))]


def sweep(quick: bool) -> list[Row]:
    rivals = {f"cpl:best:{length}": f"fir_len {length}" for length in FIR_LENS}
    rivals |= {f"plain:best:{length}": f"the plain form, fir_len {length}" for length in (23, 24)}
    results = measure(QUICK if quick else BRIEF, Setting("fir_len"), list(rivals))
    return [row for rival, samples in results.items() for row in (
        Row(f"IPv4, {rivals[rival]}, mean rate", samples["rate"], "M/s"),
        Row(f"IPv4, {rivals[rival]}, mean latency", samples["latency"], "ns"),
        Row(f"IPv4, {rivals[rival]}, memory", megabytes(samples["lookup bytes"]), "MB"))]


if __name__ == "__main__":
    run_benchmark(__doc__, [ipv4, ipv6, packets, pipeline, variations, sweep, growth])
