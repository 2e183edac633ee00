"""What EPC is compared with: the same topology and veths, switched by something else.

Everything lives in namespaces of its own. Open vSwitch is a private instance with its own
folder, and the machine's is left alone.
"""

import subprocess
import tempfile
from collections.abc import Iterator
from contextlib import closing, contextmanager
from functools import partial
from pathlib import Path
from typing import Any

from epclab import topology
from epclab.daemon import Logs
from epclab.network import LabNetwork
from epclab.ovs import Bridge, OpenVswitch
from epclab.programs import run_batch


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


def linux_bridges(spec: str) -> Peer:
    peer = Peer(spec)
    commands = []
    for switch, ports in peer.ports().items():
        commands.append(f"link add name {switch} up type bridge mcast_snooping 0")
        commands += [f"link set dev {port} master {switch}" for port in ports]
    peer.net.fabric.call(partial(run_batch, "ip", commands))
    peer.net.fabric.call(_spare_bridges_the_firewall)
    return peer


def _spare_bridges_the_firewall() -> None:
    for setting in Path("/proc/sys/net/bridge").glob("bridge-nf-call-*"):
        setting.write_text("0")


@contextmanager
def running(process: "subprocess.Popen[bytes]") -> Iterator["subprocess.Popen[bytes]"]:
    with process:
        try:
            yield process
        finally:
            process.kill()


@contextmanager
def open_vswitch(spec: str, segmentation_offload: bool) -> Iterator[Peer]:
    """Userspace Open vSwitch. TCP needs either its TSO support, or hosts with no offloads."""
    peer = Peer(spec)
    settings = [f"userspace-tso-enable={str(segmentation_offload).lower()}",
                "emc-insert-inv-prob=1"]
    with tempfile.TemporaryDirectory(prefix="epc-bench-") as name:
        folder = Path(name)
        with closing(OpenVswitch(peer.net.fabric, folder, Logs(folder), True, settings)) as ovs:
            ovs.add_bridges([
                Bridge(ovs, switch, peer.net[switch].dpid, dict(enumerate(ports, 1)), None)
                for switch, ports in peer.ports().items()])
            if not segmentation_offload:
                peer.net.finish_frames()
            yield peer
