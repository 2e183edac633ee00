"""`make bench B=edge`: plain hosts, the OpenFlow server and vector addresses, beside peers."""

import os
import subprocess
import sys
import tempfile
from contextlib import closing
from functools import partial
from pathlib import Path

from epclab.experiments.harness import Row, interleave, ratios
from epclab.namespace import Namespace
from epclab.programs import BIN, program, running
from new_flows import first_packet, messages
from plain_hosts import plain_hosts
from runner import run_benchmark

PORT = "6653"
LIMIT_SECONDS = 40
LOAD = BIN.parent / "bench/edge_load"


def answers_per_second(controller: list[str], seconds: int) -> float:
    """The controller has one core, and the switches another if there is one."""
    cores = sorted(os.sched_getaffinity(0))

    def measure() -> float:
        with running(subprocess.Popen(["taskset", "-c", str(cores[0]), *controller],
                                      stderr=subprocess.DEVNULL)):
            return float(subprocess.check_output(
                ["taskset", "-c", str(cores[-1]), str(LOAD), PORT, str(seconds)],
                timeout=LIMIT_SECONDS))

    with closing(Namespace()) as namespace:
        return namespace.call(measure)


def packet_ins(quick: bool) -> list[Row]:
    rounds, seconds = (1, 1) if quick else (5, 2)
    with tempfile.TemporaryDirectory(prefix="epc-bench-") as folder:
        rivals = {
            "EPC": [program("epc-controller"), "--run-dir", folder, "--app", "hop_by_hop",
                    "--set", "openflow.discovery=false",
                    "--set", "openflow.packet_in_rate=1000000"],
            "os-ken": [sys.executable, "-B", "/usr/bin/osken-manager", "--ofp-listen-host",
                       "127.0.0.1", "--ofp-tcp-listen-port", PORT,
                       str(Path(__file__).with_name("edge_osken.py"))],
        }
        rates = interleave("packet-ins", {name: partial(answers_per_second, command, seconds)
                                          for name, command in rivals.items()}, rounds)
    what = "packet-ins answered per second, 16 emulated OpenFlow switches, one core"
    return [Row(f"{what}, against os-ken", ratios(rates["EPC"], rates["os-ken"]), "x", 20, 100),
            *(Row(f"{what}, {name}", rates[name]) for name in rivals)]


if __name__ == "__main__":
    run_benchmark(__doc__, [plain_hosts, packet_ins, first_packet, messages])
