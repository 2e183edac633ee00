"""One controller and a simulated data centre. The simulator shares the machine with it."""

import random
import re
import resource
import sys
import time
from functools import partial
from pathlib import Path

from epclab import Lab
from epclab.experiments.harness import Row, interleave
from epclab.ready import cables_of

TARGETS = {24: 5.0, 32: 15.0}  # Seconds to ready, by k.
FURTHER = (48,)  # If the limit on descriptors allows it.
PEERS = 32
SETTLE_SECONDS = 1.0


def count_hosts(k: int) -> int:
    return k ** 3 // 4


def start(k: int) -> tuple[float, float]:
    """Seconds to ready, and the controller's peak in MB."""
    with Lab(f"fattree,{k}", "--net", "sim") as lab:
        status = Path(f"/proc/{lab.daemons()['controller']}/status").read_text()
        return lab.seconds_to_ready, int(re.findall(r"VmHWM:\s*(\d+)", status)[0]) * 1024 / 1e6


def simulated_start(quick: bool) -> list[Row]:
    limit = resource.getrlimit(resource.RLIMIT_NOFILE)[1]
    sizes = [24] if quick else [*TARGETS, *FURTHER]
    for k in [k for k in sizes if count_hosts(k) + 5 * k * k // 4 > limit - 100]:
        print(f"k={k} is left out: it needs more than {limit} descriptors", file=sys.stderr)
        sizes.remove(k)
    results = interleave("start", {str(k): partial(start, k) for k in sizes}, 1 if quick else 3)
    rows = []
    for k in sizes:
        seconds, megabytes = ([run[place] for run in results[str(k)]] for place in (0, 1))
        rows += [Row(f"simulated start to ready, k={k}, {count_hosts(k):,} hosts", seconds, "s",
                     TARGETS.get(k), 15 if k == 48 else None, at_most=True),
                 Row(f"controller's peak memory, simulated, k={k}", megabytes, "MB",
                     500 if k == 32 else None, at_most=True)]
    return rows


def link_event(quick: bool) -> list[Row]:
    """A ping gives both its ends a path. The time runs until the hosts have applied the paths."""
    k = 8 if quick else 24
    with Lab(f"fattree,{k}", "--net", "sim") as lab:
        if lab.pingall("--sample", str(count_hosts(k) * PEERS // 2))["lost"]:
            raise RuntimeError("pings were lost")
        cables = [(a, b) for (a, _), (b, _) in cables_of(lab.api.get("topology"))
                  if a[0] == b[0] == "s"]
        times: dict[str, list[float]] = {"down": [], "up": []}
        for ends in random.Random(0).sample(cables, 2 if quick else 15):
            for state, samples in times.items():
                lab.do("link", *ends, state)
                time.sleep(SETTLE_SECONDS)
                samples.append(1000 * lab.reaction_seconds())
    return [Row(f"link {state} to all affected paths in the hosts, simulated, k={k}", samples, "ms",
                100, 10, at_most=True) for state, samples in times.items()]
