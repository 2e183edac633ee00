"""Mininet classes for EPC, for the lab and for your own scripts:

    net = Mininet(topo, switch=EpcSwitch, host=EpcHost, controller=EpcController)
    net.start()     # returns when the controller has discovered the whole network

Mininet starts controllers and switches but not hosts, so a switch starts the hosts next to it.
"""

import subprocess
from collections.abc import Sequence
from typing import Any

from mininet.node import Controller, Host, Node, Switch

from .daemon import Daemon, Logs, Service
from .errors import LabError, say, warn
from .overseer import Overseer
from .programs import program
from .ready import Expectation, cable
from .rundir import RunDirectory


def choose_datapath(wanted: str | None) -> str:
    """`wanted`, if it works here; by default ebpf where the kernel allows it, or else user."""
    if wanted == "user":
        return wanted
    probe = subprocess.run([program("epc-agent"), "--probe", wanted or "ebpf"], text=True,
                           stdin=subprocess.DEVNULL, capture_output=True, check=False)
    if probe.returncode == 0:
        return wanted or "ebpf"
    reason = " ".join(probe.stderr.rpartition(": error: ")[2].split())
    if wanted == "fpga":
        raise LabError(f"the fpga data plane cannot run: {reason}", "not_installed")
    if wanted:
        raise LabError(f"the ebpf data plane cannot run ({reason}); run the lab with sudo, "
                       "or use --datapath user", "privilege")
    say(f"epc-lab: using the user data plane, because ebpf cannot run ({reason})")
    return "user"


def _carries_frames(link: Any) -> bool:
    """The lab's links know their state; of Mininet's own, the kernel is asked."""
    if hasattr(link, "state"):
        return bool(link.state == "up")
    return bool(link.intf1.isUp() and link.intf2.isUp())


class EpcNode(Node):
    """A node that runs one of EPC's programs."""

    daemon: Service | None = None

    def spawn(self, command: Sequence[str], **options: Any) -> "subprocess.Popen[bytes]":
        """Starts a command on this node, in a session of its own, to die with the script."""
        process: subprocess.Popen[bytes] = self.popen(
            ["setpriv", "--pdeathsig", "KILL", *command], **options)
        return process

    def start_daemon(self, name: str, command: Sequence[str], logs: Logs) -> None:
        def spawn(arguments: Sequence[str], output: int) -> "subprocess.Popen[bytes]":
            return self.spawn(arguments, stdin=subprocess.DEVNULL, stdout=output, stderr=output)

        self.daemon = Daemon(name, command, spawn, logs)
        self.daemon.start()

    def stop_daemon(self) -> None:
        if self.daemon:
            self.daemon.stop()

    def terminate(self) -> None:
        self.stop_daemon()
        super().terminate()


class EpcAgent(EpcNode):
    """What switches and hosts share. `datapath=` overrides the controller's choice."""

    def ports_in_use(self) -> list[tuple[int, Any]]:
        """Each port's number and Intf."""
        return [(port, intf) for port, intf in sorted(self.intfs.items()) if intf.name != "lo"]

    def neighbours(self) -> list[Any]:
        ends = [end for _, intf in self.ports_in_use() if intf.link
                for end in (intf.link.intf1, intf.link.intf2)]
        return [end.node for end in ends if end.node is not self]

    def join(self, controller: "EpcController") -> None:
        """Starts this node's program, unless it is running."""
        if self.daemon and self.daemon.running:
            return
        datapath = self.params.get("datapath") or controller.datapath
        # The circuit is a switch. A host beside it takes the best data plane that it can.
        choice = [] if datapath == "fpga" and isinstance(self, Host) else ["--datapath", datapath]
        command = [*self.command_line(), "--name", self.name, *choice,
                   "--controller", controller.agent_addresses()]
        if controller.log_level:
            command += ["--log-level", controller.log_level]
        controller.agents[self.name] = self
        self.start_daemon(self.name, command, controller.logs)

    def command_line(self) -> list[str]:
        raise NotImplementedError


class EpcHost(EpcAgent, Host):
    """A host that runs epc-host underneath its programs."""

    def command_line(self) -> list[str]:
        command = [program("epc-host")]
        for port, intf in self.ports_in_use():
            command += ["--iface", f"{intf.name}={port}"]
        return command


class EpcSwitch(EpcAgent, Switch):
    """A switch that runs epc-agent, with any further flags in `args=`."""

    controller: "EpcController"

    def command_line(self) -> list[str]:
        command = [program("epc-agent"), "--dpid", self.dpid, *self.params.get("args", ())]
        for port, intf in self.ports_in_use():
            command += ["--port", f"{intf.name}={port}"]
        return command

    def start(self, controllers: Sequence[Any]) -> None:
        ours = [each for each in controllers if isinstance(each, EpcController)]
        if not ours:
            raise LabError(f"{self.name} needs an EpcController (with mn, --controller epc)")
        self.controller = ours[0]
        self.join(self.controller)
        for node in self.neighbours():
            if isinstance(node, EpcHost):
                node.join(self.controller)
            elif not isinstance(node, EpcSwitch):
                warn(f"{node.name} cannot use {self.name}: make it an EpcHost "
                     "(with mn, --host epc)")

    @classmethod
    def batchStartup(cls, switches: Sequence["EpcSwitch"]) -> Sequence["EpcSwitch"]:
        """Mininet calls this once every switch is started. A network that is not ready is
        only a warning here, because mn answers an exception by killing processes by name."""
        for controller in {switch.controller for switch in switches}:
            try:
                controller.wait_until_ready()
            except LabError as error:
                warn(str(error))
        return switches

    def connected(self) -> bool:
        return self.daemon is not None and self.controller.is_connected(self.name)

    def stop(self, deleteIntfs: bool = True) -> None:
        self.stop_daemon()
        super().stop(deleteIntfs)


class EpcController(EpcNode, Overseer, Controller):
    """epc-controller, given `args`. `lab` is the name by which epcctl finds it."""

    def __init__(self, name: str, args: Sequence[str] = (), datapath: str | None = None,
                 lab: str | None = None, log_level: str | None = None,
                 run_dir: RunDirectory | None = None, **params: Any) -> None:
        Overseer.__init__(self, args, log_level, run_dir or RunDirectory(lab, "mininet"))
        self.datapath = datapath or choose_datapath(None)
        Controller.__init__(self, name, **params)

    def checkListening(self) -> None:
        """The controller has no TCP port that another could hold."""

    @classmethod
    def isAvailable(cls) -> bool:
        return True

    def start(self) -> None:
        self.start_daemon("controller", self.command_line(), self.logs)

    def stop(self, deleteIntfs: bool = False) -> None:
        """Stops the agents too, before Mininet deletes their links."""
        self.logs.quiet = True
        for daemon in self._daemons():
            daemon.ask_to_stop()
        for daemon in self._daemons():
            daemon.stop()
        self.run_dir.remove()
        self.terminate()

    def _daemons(self) -> list[Service]:
        return [node.daemon for node in (self, *self.services, *self.agents.values())
                if node.daemon]

    def expectation(self) -> Expectation:
        """The network as it stands, less the links that are cut."""
        alive = {name: node for name, node in self.agents.items()
                 if node.daemon and node.daemon.wanted}
        expected = Expectation(nodes=set(alive))
        alive |= {name: host for name, host in self.plain_hosts.items()
                  if _carries_frames(host.defaultIntf().link)
                  and host.neighbours()[0].name in alive}
        expected.addresses = {name: node.IP() for name, node in alive.items()
                              if isinstance(node, EpcHost) and node.IP()}
        for link in {intf.link for node in self.agents.values() for _, intf in node.ports_in_use()}:
            if link and _carries_frames(link):
                one, other = ((end.node.name, end.node.ports[end])
                              for end in (link.intf1, link.intf2))
                certain = all(end.node.name in alive and self._is_announced(end)
                              for end in (link.intf1, link.intf2))
                (expected.cables if certain else expected.optional).add(cable(one, other))
        return expected

    def _is_announced(self, intf: Any) -> bool:
        """A plain host speaks only on its first port."""
        return intf.node.name not in self.plain_hosts or intf is intf.node.defaultIntf()
