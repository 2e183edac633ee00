"""A running network, for a script that experiments with it. docs/experiments.md is the guide.

    with Lab("fattree", "--link", "bw=10") as lab:
        lab.pin("h1", "h16", via=["s1"])
        print(lab.transfer([("h1", "h16")], seconds=3))
"""

import signal
import subprocess
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

from .driver import STOP_SECONDS, Driver
from .errors import LabError
from .ready import cables_of
from .transfer import Flow, transfer


class Direction(NamedTuple):
    """Of a link: out of a node's port, towards its peer."""

    node: str
    port: int
    peer: str


class Lab(Driver):
    """`epc-controller --topo TOPO ARGUMENTS...`. An end of a link is NAME, or NAME:PORT."""

    @property
    def hosts(self) -> list[str]:
        return [host["name"] for host in self.api.get("topology")["hosts"]]

    @property
    def switches(self) -> list[str]:
        return [switch["name"] for switch in self.api.get("topology")["switches"]]

    def address(self, host: str) -> str:
        """Its IPv4 address."""
        for known in self.api.get("topology")["hosts"]:
            for address in known["ips"] if known["name"] == host else ():
                if ":" not in address:
                    return str(address)
        raise LabError(f"there is no host '{host}' with an IPv4 address", "no_such_node")

    def cut(self, a: str, b: str, silently: bool = False) -> None:
        """Takes the links between two nodes down. Silently, they keep their carrier."""
        self.ask("link", a=a, b=b, state="blackhole" if silently else "down")

    def restore(self, a: str, b: str) -> None:
        self.ask("link", a=a, b=b, state="up")

    def wait(self) -> None:
        """Until the controller knows the network as it is, and its changes are in force."""
        self.ask("wait", timeout=None)

    def paths(self, source: str, target: str, *, shortest: int = 0,
              via: Sequence[str] = ()) -> list[list[str]]:
        """The switches on each path that is in use, or else on those that pin() would choose."""
        query = {"from": source, "to": target, "shortest": shortest, "via": _words(via)}
        return [path["switches"] for path in self.api.get("path", query)["paths"]]

    def pin(self, source: str, target: str, *, through: Sequence[str] = (),
            via: Sequence[str] = (), shortest: int = 0) -> None:
        """Chooses the paths of one direction: by all its switches, by waypoints, or by number."""
        ways = [words for words in (["through", *_words(through)], ["via", *_words(via)],
                                    ["shortest", *[str(shortest)] * bool(shortest)]) if words[1:]]
        if len(ways) != 1:
            raise LabError("pin() takes one of through=, via= and shortest=", "usage")
        self.api.command("pin", source, target, *ways[0])

    def unpin(self, source: str, target: str) -> None:
        self.api.command("unpin", source, target)

    def set_weight(self, a: str, b: str, weight: int) -> None:
        self.api.command("weight", a, b, weight)
        self.wait()

    def stats(self) -> Any:
        """What `epcctl stats --json` prints."""
        return self.api.get("stats")

    def bytes_carried(self) -> dict[Direction, int]:
        """So far, in each direction of each link that has an agent at one of its ends."""
        ports = {(node["name"], port["port"]): port
                 for node in self.stats()["nodes"] for port in node["ports"]}
        carried = {}
        for cable in cables_of(self.api.get("topology")):
            for near, far in (cable, (cable[1], cable[0])):
                if far in ports or near in ports:
                    carried[Direction(*near, far[0])] = (
                        ports[far]["rx_bytes"] if far in ports else ports[near]["tx_bytes"])
        return carried

    def transfer(self, pairs: Sequence[tuple[str, str]], seconds: float) -> list[float]:
        """Runs a TCP flow for each pair, all at once. Gives the Mbit/s of each. Needs root."""
        addresses = {target: self.address(target) for target in {target for _, target in pairs}}
        return transfer(self, [Flow(*pair, addresses[pair[1]]) for pair in pairs], seconds)

    @contextmanager
    def capture(self, a: str, b: str, path: str | Path) -> Iterator[None]:
        """Writes the frames that cross a link meanwhile to a pcap file."""
        with open(path, "wb") as file, subprocess.Popen(
                self.command_line("epc-lab", "capture", a, b), stdin=subprocess.DEVNULL,
                stdout=file, stderr=subprocess.PIPE, text=True) as process:
            assert process.stderr
            try:
                if "listening" not in (greeting := process.stderr.readline()):
                    raise LabError(greeting.strip().removeprefix("epc-lab: error: "))
                yield
                process.send_signal(signal.SIGINT)
                process.communicate(timeout=STOP_SECONDS)
            finally:
                process.kill()


def _words(names: Sequence[str]) -> list[str]:
    return [names] if isinstance(names, str) else list(names)
