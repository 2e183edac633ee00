"""Frames from h1 through s1 to h2, as fast as one core sends them."""

import subprocess
import tempfile
from array import array
from collections.abc import Iterable
from contextlib import ExitStack
from typing import IO

from ..lab import Lab
from ..programs import LIBRARY, running
from .peer import Peer

STAR = "tree,1,2"
DROP_ALL = "1,6 0 0 2"  # Classic BPF: return TC_ACT_SHOT.


def destinations_file(addresses: Iterable[int]) -> IO[bytes]:
    file = tempfile.NamedTemporaryFile(prefix="epc-bench-")
    file.write(array("I", addresses).tobytes())
    file.flush()
    return file


class Flood:
    """h1 sends on the first core. h2 counts, and drops before its stack does any work."""

    def __init__(self, net: Lab | Peer, destinations: IO[bytes], stack: ExitStack) -> None:
        self.net = net
        self.offered: list[float] = []
        net.run("h2", *"tc qdisc add dev h2-eth0 clsact".split())
        net.run("h2", *"tc filter add dev h2-eth0 ingress protocol ip bpf da bytecode".split(),
                DROP_ALL)
        self._generator = stack.enter_context(running(net.spawn(
            "h1", "taskset", "1", str(LIBRARY / "bench/generator"), "h1-eth0", destinations.name,
            bufsize=0, stdin=subprocess.PIPE, stdout=subprocess.PIPE)))
        self.rate(64, 100)
        self.offered.clear()

    def _delivered(self) -> int:
        return int(self.net.run("h2", "cat", "/sys/class/net/h2-eth0/statistics/rx_packets"))

    def rate(self, size: int, milliseconds: int, is_steered: bool = False) -> float:
        """Thousands delivered in a second. Steering, or RPS, has s1 receive on the second core."""
        assert self._generator.stdin and self._generator.stdout
        self.net.run("s1", "sh", "-c",
                     f"echo {2 * is_steered} >/sys/class/net/s1-eth1/queues/rx-0/rps_cpus")
        before = self._delivered()
        self._generator.stdin.write(f"{size} {milliseconds}\n".encode())
        self.offered.append(int(self._generator.stdout.readline()) / milliseconds)
        return (self._delivered() - before) / milliseconds
