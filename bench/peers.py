"""What EPC is compared with: the same topology and veths, switched by something else.

Everything lives in namespaces of its own. Open vSwitch is a private instance with its own
folder, and the machine's is left alone.
"""

import tempfile
from collections.abc import Iterator
from contextlib import closing, contextmanager
from functools import partial
from pathlib import Path

from epclab.daemon import Logs
from epclab.experiments.peer import Peer
from epclab.ovs import Bridge, OpenVswitch
from epclab.programs import run_batch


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
