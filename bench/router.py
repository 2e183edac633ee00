"""`make bench B=router`: loading a full Internet table, against Linux's `ip -batch`."""

import gzip
import re
import time
from contextlib import closing
from functools import partial
from pathlib import Path
from typing import NamedTuple

from epclab import Lab
from epclab.errors import LabError
from epclab.experiments.harness import Row, interleave, ratios
from epclab.experiments.routers import TABLE
from epclab.namespace import Namespace
from epclab.programs import run_batch
from runner import run_benchmark

PLANES = ("ebpf", "user")


class Load(NamedTuple):
    seconds: float
    controller_megabytes: float = 0
    agent_megabytes: float = 0


def peak_megabytes(pid: int) -> float:
    return int(re.findall(r"VmHWM:\s*(\d+)", Path(f"/proc/{pid}/status").read_text())[0]) / 1024


def load_into_router(plane: str) -> Load:
    with Lab("tree,1,2", "--app", "router", "--datapath", plane) as lab:
        started = time.monotonic()
        result = lab.attempt("epcctl", "route", "load", str(TABLE))
        seconds = time.monotonic() - started
        if result.returncode or "warning" in result.stderr:
            raise LabError(result.stderr)
        daemons = lab.daemons()
        return Load(seconds, peak_megabytes(daemons["controller"]), peak_megabytes(daemons["s1"]))


def load_into_linux(commands: list[str]) -> Load:
    with closing(Namespace()) as namespace:
        namespace.call(partial(run_batch, "ip", [
            "link add name a up type veth peer name b", "link set dev b up",
            "address add 10.0.0.9/24 dev a"]))
        started = time.monotonic()
        namespace.call(partial(run_batch, "ip", commands))
        return Load(time.monotonic() - started)


def loading(quick: bool) -> list[Row]:
    with gzip.open(TABLE, "rt") as lines:
        commands = [f"route add {prefix} via 10.0.0.{1 + int(origin) % 2}"
                    for prefix, origin in (line.split() for line in lines if line[0] != ";")]
    rivals = {plane: partial(load_into_router, plane) for plane in PLANES}
    loads = interleave("loading", rivals | {"linux": partial(load_into_linux, commands)},
                       1 if quick else 3)
    linux = [load.seconds for load in loads["linux"]]
    rows = [Row(f"Linux loads {len(commands):,} routes", linux, "s")]
    for plane in PLANES:
        seconds = [load.seconds for load in loads[plane]]
        controller = [load.controller_megabytes for load in loads[plane]]
        agent = [load.agent_megabytes for load in loads[plane]]
        rows += [Row(f"{plane}: loading them", seconds, "s"),
                 Row(f"{plane}: speed against Linux", ratios(linux, seconds), "x"),
                 Row(f"{plane}: the controller's peak memory", controller, "MiB"),
                 Row(f"{plane}: the agent's, without the kernel's", agent, "MiB")]
    return rows


if __name__ == "__main__":
    run_benchmark(__doc__, [loading])
