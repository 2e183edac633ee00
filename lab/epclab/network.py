"""A Mininet network that is built in batches, inside namespaces of its own.

Stock Mininet starts a shell for every node and runs several programs for every link. Here one
`ip` makes all the links, and a node gets its shell when something first asks for it. The objects
are Mininet's all the same, so its prompt and its methods work on them.

There is no tear-down: this runs under `supervisor`, and goes when the process does.
"""

import itertools
import re
import socket
import subprocess
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

from mininet.link import Intf, Link
from mininet.log import error as mininet_error, output
from mininet.net import Mininet

from . import kernel
from .backend import Backend, Roles
from .daemon import Logs
from .errors import LabError, warn
from .namespace import Namespace, Outside, Result
from .nodes import EpcController, EpcHost, EpcNode, EpcSwitch
from .ovs import OPENFLOW_SOCKET, Bridge, OpenVswitch
from .pingall import must_forget, ping_all
from .plain import announce, finish_frames
from .programs import run_batch
from .shaping import Shape
from .topology.model import End, Host, Topology

FIRST_IFINDEX = 10_000  # Above those that the kernel gives to the agents' own devices.
IPERF_REPORT_SECONDS = 3


class LabNode(EpcNode):
    """A node whose namespace exists apart from its shell, which starts on first use."""

    _SHELL_ATTRIBUTES = ("shell", "pid", "stdin", "stdout", "pollOut")

    def __init__(self, name: str, namespace: Namespace | Outside | None = None,
                 **params: Any) -> None:
        self.namespace = namespace or Namespace()
        super().__init__(name, **params)

    @classmethod
    def setup(cls) -> None:
        """Mininet's check for its tools runs `which` for each; only a shell needs them."""

    def startShell(self, mnopts: str | None = None) -> None:
        for attribute in self._SHELL_ATTRIBUTES:
            delattr(self, attribute)

    def __getattr__(self, attribute: str) -> Any:
        if attribute not in self._SHELL_ATTRIBUTES:
            raise AttributeError(attribute)
        self.shell = None
        super().startShell()
        return getattr(self, attribute)

    def _popen(self, cmd: list[str], **params: Any) -> "subprocess.Popen[bytes]":
        if cmd[:2] == ["mnexec", "-cdn"]:  # The shell must not make a namespace of its own.
            cmd = ["mnexec", "-cd", *cmd[2:]]
        return self.namespace.call(lambda: subprocess.Popen(cmd, **params))

    def spawn(self, command: Sequence[str], **options: Any) -> "subprocess.Popen[bytes]":
        return self._popen(list(command), start_new_session=True, **options)


class LabHost(LabNode, EpcHost):
    pass


class LabSwitch(LabNode, EpcSwitch):
    def addIntf(self, intf: Any, port: int | None = None, **params: Any) -> None:
        if intf.name == "lo":  # Mininet's control interface, which is up already.
            intf.config = lambda **_: None
        super().addIntf(intf, port, **params)


class PlainHost(LabHost):
    """A host as Linux makes it."""

    def join(self, controller: EpcController) -> None:
        if controller.learns_plain_hosts:
            controller.plain_hosts[self.name] = self

    def announce(self) -> None:
        intf = self.defaultIntf()
        self.namespace.call(partial(announce, intf.name, intf.mac, intf.ip))


class OvsSwitch(LabSwitch):
    """A bridge of the lab's own Open vSwitch."""

    def join(self, controller: EpcController) -> None:
        controller.agents[self.name] = self


class LabController(LabNode, EpcController):
    pass


class LabIntf(Intf):
    """One end of a LabLink. epc-host renames a host's end, so it is known by its ifindex."""

    def __init__(self, node: LabNode, port: int, ifindex: int, link: "LabLink") -> None:
        self.port = port
        self.ifindex = ifindex
        name = f"{node.name}-eth{port}"
        if not re.fullmatch(r"(?!epc)\w[\w.-]{0,14}", name, re.ASCII):
            name = f"if{ifindex}"
        mac = (0x06 << 40 | ifindex).to_bytes(6, "big").hex(":")
        super().__init__(name, node, port, link, mac, moveIntfFn=lambda *_: None, up=None)

    def on_wire(self, action: Callable[[str], Result]) -> Result:
        """Calls `action` in the node's namespace, with the name that the device has now."""
        node: LabNode = self.node
        return node.namespace.call(lambda: action(socket.if_indextoname(self.ifindex)))

    def label(self) -> str:
        return f"{self.node.name}:{self.port}"


class LabLink(Link):
    """A veth pair, which LabNetwork creates together with all the others."""

    def __init__(self, ends: Sequence[tuple[LabNode, int, int]], shape: Shape) -> None:
        self.intf1, self.intf2 = self.ends = [LabIntf(*end, self) for end in ends]
        self.shape = shape
        self.state = "up"
        self._blackholed = False

    def creation_command(self) -> str:
        """The ends' ifindexes differ, or the kernel would report a lost carrier a second late."""
        one, other = (f"name {end.name} index {end.ifindex} address {end.mac} "
                      f"netns {end.node.namespace.path}" for end in self.ends)
        return f"link add {one} type veth peer {other}"

    def set_state(self, state: str) -> None:
        """A blackhole keeps its carrier and drops every frame."""
        for end in self.ends:
            end.on_wire(partial(self._set_end, state))
        self._blackholed = state == "blackhole"
        self.state = state

    def _set_end(self, state: str, device: str) -> None:
        if state == "down":
            kernel.set_interface_up(device, False)
        if state == "blackhole" and not self._blackholed:
            run_batch("tc", [f"qdisc replace dev {device} root handle 6: blackhole"])
        elif state != "blackhole" and self._blackholed:
            run_batch("tc", [f"qdisc del dev {device} root", *self.shape.commands(device)])
        if state != "down":
            kernel.set_interface_up(device)


class LabNetwork(Backend, Mininet):
    """All switches share the namespace `fabric`, and each host has its own."""

    def __init__(self) -> None:
        self.fabric = Namespace()
        self.fabric.call(_disable_ipv6)
        self.ovs: OpenVswitch | None = None
        self.services = {}
        Mininet.inited = True  # Or it would raise sysctls of the whole machine.
        super().__init__(controller=LabController, build=False)

    def populate(self, topology: Topology, defaults: Shape = Shape(),
                 roles: Roles = Roles()) -> None:
        """Creates the nodes and links, and starts no daemon."""
        for name, dpid in topology.switches.items():
            self.addSwitch(name, OvsSwitch if name in roles.open_vswitch else LabSwitch,
                           namespace=self.fabric, dpid=f"{dpid:016x}")
        for name in topology.hosts:
            self.addHost(name, PlainHost if name in roles.plain else LabHost)
        ifindexes = itertools.count(FIRST_IFINDEX)

        def place(end: End) -> tuple[LabNode, int, int]:
            return self[end.node], end.port, next(ifindexes)

        shapes = self._possible([link.shape.over(defaults) for link in topology.links])
        self.links += [LabLink([place(link.a), place(link.b)], shape)
                       for link, shape in zip(topology.links, shapes)]
        for name, host in topology.hosts.items():
            intf = self[name].defaultIntf()
            intf.mac, intf.ip, intf.prefixLen = host.mac, str(host.ip.ip), host.ip.network.prefixlen
        commands = [link.creation_command() for link in self.links]
        self.fabric.call(partial(run_batch, "ip", commands))
        self.fabric.call(partial(_bring_up, self.switches))
        for name, host in topology.hosts.items():
            self[name].namespace.call(partial(_bring_up, [self[name]], host))
        self.built = True

    def _possible(self, shapes: list[Shape]) -> list[Shape]:
        if any(shape.needs_netem for shape in shapes):
            try:
                self.fabric.call(partial(
                    run_batch, "tc", ["qdisc add dev lo root netem", "qdisc del dev lo root"]))
            except LabError:
                warn("this kernel has no netem (sch_netem), so links get no delay and no loss")
                return [shape.without_netem() for shape in shapes]
        return shapes

    def start_service(self, name: str, command: Sequence[str]) -> None:
        """Runs a daemon beside the controller."""
        controller = self.controllers[0]
        self.services[name] = LabNode(name, controller.namespace, inNamespace=False)
        self.services[name].start_daemon(name, command, controller.logs)
        controller.services.append(self.services[name])

    def start_open_vswitch(self, folder: Path, logs: Logs) -> None:
        """Makes the OvsSwitches, for a controller that listens in `folder`."""
        self.ovs = OpenVswitch(self.fabric, folder, logs)
        switches = [switch for switch in self.switches if isinstance(switch, OvsSwitch)]
        bridges = []
        for switch in switches:
            ports = {number: intf.name for number, intf in switch.ports_in_use()}
            bridge = Bridge(self.ovs, switch.name, switch.dpid, ports, folder / OPENFLOW_SOCKET)
            switch.daemon = bridge
            bridges.append(bridge)
        self.ovs.add_bridges(bridges)
        if self.ovs.in_userspace:
            self.finish_frames()

    def finish_frames(self) -> None:
        """AF_XDP, and Open vSwitch in userspace, pass on an unfinished checksum as if done."""
        for host in self.hosts:
            for _, intf in host.ports_in_use():
                intf.on_wire(finish_frames)

    def data_planes(self) -> list[str]:
        planes = []
        if not all(isinstance(switch, OvsSwitch) for switch in self.switches):
            planes.append(self.controllers[0].datapath)
        if self.ovs:
            planes.append(f"Open vSwitch {'userspace' if self.ovs.in_userspace else 'kernel'}")
        return planes

    def start_agents(self, on_progress: Callable[[], None]) -> None:
        """Switches go first, so that hosts find a network to probe."""
        for switch in self.switches:
            switch.controller = self.controllers[0]
        for node in self.switches + self.hosts:
            node.join(self.controllers[0])
            on_progress()

    def links_at(self, name: str) -> list[LabLink]:
        return [link for link in self.links if isinstance(link, LabLink)]

    def ping_pairs(self, sample: int | None, seed: int) -> dict[str, Any]:
        return ping_all(self.hosts, must_forget(len(self.hosts)), sample, seed)

    def capture_command(self, link: LabLink, count: int | None) -> tuple[LabNode, list[str]]:
        end = next(end for end in link.ends if isinstance(end.node, LabSwitch))
        command = ["tcpdump", "-i", end.name, "-p", "-U", "--immediate-mode", "-w", "-"]
        return end.node, command + (["-c", str(count)] if count else [])

    def interact(self) -> None:
        from .prompt import interact  # Importing readline touches the terminal.
        interact(self)

    def configLinkStatus(self, src: str, dst: str, status: str) -> None:
        """Mininet's `link` command, which on a host must cut the wire under epc-host."""
        try:
            for link in self.links_between(src, dst):
                link.set_state(status)
        except LabError as error:
            mininet_error(f"{error}\n")

    def iperf(self, hosts: Sequence[LabHost] | None = None, l4Type: str = "TCP", udpBw: str = "10M",
              fmt: str | None = None, seconds: float = 5, port: int = 5001) -> list[str]:
        """Mininet's own waits for ever for a line that iperf 2.1 no longer prints."""
        client, server = hosts or (self.hosts[0], self.hosts[-1])
        output(f"*** Iperf: testing {l4Type} bandwidth between {client} and {server}\n")
        udp = l4Type == "UDP"
        command = ["iperf", "-p", str(port), "-f", fmt or "a", *(["-u"] if udp else [])]
        sender = [*command, "-t", str(seconds), "-c", server.IP(), *(["-b", udpBw] if udp else [])]
        with server.popen([*command, "-s", "-P", "1"]) as listener:
            try:
                listener.stdout.readline()  # The banner follows listen().
                sent = client.cmd(sender)
                with suppress(subprocess.TimeoutExpired):
                    listener.wait(IPERF_REPORT_SECONDS)
            finally:
                listener.kill()
            received = listener.stdout.read().decode()
        result = [udpBw] * udp + [self._parseIperf(received), self._parseIperf(sent)]
        output(f"*** Results: {result}\n")
        return result


def _disable_ipv6() -> None:
    """Otherwise each switch port would announce itself until its agent starts."""
    setting = Path("/proc/sys/net/ipv6/conf/default/disable_ipv6")
    if setting.exists():
        setting.write_text("1")


def _bring_up(nodes: Sequence[LabSwitch | LabHost], host: Host | None = None) -> None:
    """Runs in the namespace that `nodes` share. The first port gets the addresses of `host`."""
    intfs = [intf for node in nodes for _, intf in node.ports_in_use()]
    run_batch("tc", [line for intf in intfs for line in intf.link.shape.commands(intf.name)])
    if host:
        kernel.set_address(intfs[0].name, host.ip)
    if host and isinstance(nodes[0], PlainHost) and intfs[1:]:
        # Each would otherwise pass for another host, and answer for the first one's address.
        run_batch("ip", [f"link set dev {intf.name} arp off addrgenmode none"
                         for intf in intfs[1:]])
    for intf in intfs:
        kernel.set_interface_up(intf.name)
    if host:
        run_batch("ip", _routing_commands(host, intfs[0].name))


def _routing_commands(host: Host, device: str) -> list[str]:
    """With no duplicate address detection, the IPv6 address can be used at once."""
    commands = [f"address add {host.ip6} dev {device} nodad"] if host.ip6 else []
    return commands + [f"route add {everything} via {gateway} dev {device}" for everything, gateway
                       in (("0.0.0.0/0", host.gateway), ("::/0", host.gateway6)) if gateway]
