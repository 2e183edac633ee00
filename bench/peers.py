"""What EPC is compared with: the same topology and veths, switched by something else.

Everything lives in namespaces of its own. Open vSwitch is a private instance with its own
folder, and the machine's is left alone.
"""

import os
import subprocess
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path
from typing import Any

from epclab import topology
from epclab.network import LabNetwork
from epclab.programs import run_batch

OVS_START_SECONDS = 20


class Peer:
    """A topology with no daemons, on whose nodes commands can be run."""

    def __init__(self, spec: str) -> None:
        self.net = LabNetwork()
        self.net.populate(topology.load(spec))

    def spawn(self, node: str, *command: str, **options: Any) -> "subprocess.Popen[bytes]":
        return self.net.node(node).spawn(command, **options)

    def run(self, node: str, *command: str, **options: Any) -> str:
        process = self.spawn(node, *command, stdout=subprocess.PIPE, **options)
        output = process.communicate()[0].decode()
        if process.returncode:
            raise subprocess.CalledProcessError(process.returncode, command, output)
        return output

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
    switch = peer.net.switches[0].name
    with ExitStack() as stack:
        folder = stack.enter_context(tempfile.TemporaryDirectory(prefix="epc-bench-"))
        environment = os.environ | {f"OVS_{kind}DIR": folder
                                    for kind in ("RUN", "LOG", "DB", "SYSCONF")}
        run = partial(peer.run, switch, env=environment)

        def start(*command: str) -> None:
            stack.enter_context(running(peer.spawn(switch, *command, "-vconsole:off", "--pidfile",
                                                   env=environment)))

        vsctl = partial(run, "ovs-vsctl", f"--timeout={OVS_START_SECONDS}")
        run("ovsdb-tool", "create", f"{folder}/conf.db")
        start("ovsdb-server", f"{folder}/conf.db", f"--remote=punix:{folder}/db.sock")
        _wait_for(Path(folder, "db.sock"))
        vsctl("--no-wait", "init", "--", "set", "Open_vSwitch", ".",
              f"other_config:userspace-tso-enable={str(segmentation_offload).lower()}",
              "other_config:emc-insert-inv-prob=1")
        start("ovs-vswitchd", "--disable-system")
        for name, ports in peer.ports().items():
            additions = [word for port in ports for word in ("--", "add-port", name, port)]
            vsctl("add-br", name, "--", "set", "bridge", name, "datapath_type=netdev", *additions)
        if not segmentation_offload:
            for host in peer.net.hosts:
                peer.run(host.name, "ethtool", "-K", host.defaultIntf().name, "tx", "off")
        yield peer


def _wait_for(path: Path) -> None:
    deadline = time.monotonic() + OVS_START_SECONDS
    while not path.exists():
        if time.monotonic() > deadline:
            raise TimeoutError(f"Open vSwitch did not make {path}")
        time.sleep(0.02)
