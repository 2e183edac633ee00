"""The same topology and veths as a lab's, for something else than EPC to switch."""

import subprocess
from functools import partial
from typing import Any

from .. import topology
from ..network import LabNetwork
from ..programs import run_batch


class Peer:
    """A topology with no daemons, on whose nodes commands can be run."""

    def __init__(self, spec: str) -> None:
        self.net = LabNetwork()
        self.net.populate(topology.load(spec))

    def spawn(self, node: str, *command: str, **options: Any) -> "subprocess.Popen[bytes]":
        process: subprocess.Popen[bytes] = self.net.node(node).spawn(command, **options)
        return process

    def run(self, node: str, *command: str, **options: Any) -> str:
        process = self.spawn(node, *command, stdout=subprocess.PIPE, **options)
        output = process.communicate()[0].decode()
        if process.returncode:
            raise subprocess.CalledProcessError(process.returncode, command, output)
        return output

    def batch(self, node: str, commands: list[str]) -> None:
        """Runs commands of `ip`."""
        self.net.node(node).namespace.call(partial(run_batch, "ip", commands))

    def ports(self) -> dict[str, list[str]]:
        return {switch.name: [intf.name for _, intf in switch.ports_in_use()]
                for switch in self.net.switches}
