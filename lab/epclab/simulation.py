"""The network of `--net sim`: the real controller, and every node inside one epc-sim."""

import json
import resource
import signal
import subprocess
import threading
from argparse import Namespace
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, NoReturn

from .backend import Backend, Roles
from .daemon import Daemon, Service
from .errors import LabError, say
from .overseer import Overseer
from .pingall import choose_pairs
from .programs import program
from .ready import Expectation, cable
from .rundir import RunDirectory
from .topology.model import End, Topology

SPARE_DESCRIPTORS = 64


def _refuse(what: str) -> NoReturn:
    raise LabError(f"a simulated network has no {what}; use --net mininet", "simulated")


class _Simulator:
    """The process, which takes one command at a time."""

    def __init__(self, controller: Overseer) -> None:
        self._turn = threading.Lock()
        self.daemon = Daemon("simulator", [program("epc-sim"), controller.log_level or "warning"],
                             self._spawn, controller.logs)
        self.daemon.start()

    def _spawn(self, command: Sequence[str], output: int) -> "subprocess.Popen[bytes]":
        self._process = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE,
                                         stderr=output, start_new_session=True)
        return self._process

    def ask(self, *command: Any) -> Any:
        assert self._process.stdin and self._process.stdout
        with self._turn:
            self._process.stdin.write(json.dumps(command).encode() + b"\n")
            self._process.stdin.flush()
            line = self._process.stdout.readline()
        if line in (b"", b"false\n"):
            raise LabError(f"the simulator has failed to {command[0]}", "daemon_died")
        return json.loads(line)


class SimNode:
    """A node, which is also its own daemon."""

    def __init__(self, net: "SimNetwork", name: str, number: int) -> None:
        self.name = name
        self.number = number
        self.daemon = self
        self.wanted = self.running = True
        self.links: list["SimLink"] = []
        self.ports: list[int] = []  # Their numbers, in the order of their indexes.
        self._net = net

    def _set_running(self, running: bool) -> None:
        if running == self.running:
            raise LabError(f"{self.name} is {'' if running else 'not '}running",
                           "running" if running else "not_running")
        self._net.change("start" if running else "kill", self.number)
        self.wanted = self.running = running

    def start(self, empty: bool = False) -> None:
        self._set_running(True)

    def kill(self) -> None:
        self._set_running(False)

    def check(self) -> None:
        self._net.simulator.daemon.check()

    def spawn(self, command: Sequence[str], **options: Any) -> NoReturn:
        _refuse("programs on its nodes")


class SimEnd(NamedTuple):
    node: SimNode
    port: int

    def label(self) -> str:
        return f"{self.node.name}:{self.port}"


class SimLink:
    def __init__(self, net: "SimNetwork", ends: Sequence[End]) -> None:
        self.ends = [SimEnd(net.nameToNode[end.node], end.port) for end in ends]
        self.cable = cable(ends[0], ends[1])
        self.state = "up"
        self.places: list[int] = []  # As epc-sim names it.
        self._net = net
        for node, port in self.ends:
            node.ports.append(port)
            self.places += [node.number, len(node.ports)]
        for node in {end.node for end in self.ends}:
            node.links.append(self)

    def set_state(self, state: str) -> None:
        self._net.change("link", self.places, state)
        self.state = state


class SimController(Overseer):
    name = "controller"

    def __init__(self, net: "SimNetwork", arguments: Sequence[str], log_level: str | None,
                 run_dir: RunDirectory) -> None:
        super().__init__(arguments, log_level, run_dir)
        self._net = net
        self.daemon = Daemon(self.name, self.command_line(), lambda command, output: self.spawn(
            command, stdin=subprocess.DEVNULL, stdout=output, stderr=output), self.logs)
        self.daemon.start()

    def spawn(self, command: Sequence[str], **options: Any) -> "subprocess.Popen[bytes]":
        return subprocess.Popen(command, start_new_session=True, **options)

    def stop_daemon(self) -> None:
        self._net.simulator.daemon.kill()
        assert self.daemon
        self.daemon.stop()

    def _daemons(self) -> list[Service]:
        assert self.daemon
        return [self.daemon, self._net.simulator.daemon]

    def expectation(self) -> Expectation:
        return self._net.expectation()


class SimNetwork(Backend):
    def __init__(self, topology: Topology, arguments: Sequence[str], log_level: str | None,
                 run_dir: RunDirectory) -> None:
        controller = SimController(self, arguments, log_level, run_dir)
        self.simulator = _Simulator(controller)
        self.controllers = [controller]
        self.services = {}
        self.nameToNode = controller.agents = {
            name: SimNode(self, name, number)
            for number, name in enumerate([*topology.switches, *topology.hosts])}
        self._links = [SimLink(self, (link.a, link.b)) for link in topology.links]
        self._topology = topology
        self._expected: Expectation | None = None

    def change(self, *command: Any) -> None:
        self.simulator.ask(*command)
        self._expected = None

    def _describe(self, node: SimNode) -> list[Any]:
        if host := self._topology.hosts.get(node.name):
            return [node.name, True, "0x" + host.mac.replace(":", ""), str(host.ip.ip), node.ports]
        return [node.name, False, str(self._topology.switches[node.name]), "", node.ports]

    def start_agents(self, on_progress: Callable[[], None]) -> None:
        self.change("build", self.controllers[0].agent_addresses(),
                    [self._describe(node) for node in self.nameToNode.values()],
                    [link.places for link in self._links])

    def expectation(self) -> Expectation:
        if self._expected:
            return self._expected
        expected = Expectation(nodes={name for name, node in self.nameToNode.items()
                                      if node.running})
        expected.addresses = {name: str(host.ip.ip) for name, host in self._topology.hosts.items()
                              if name in expected.nodes}
        for link in self._links:
            if link.state == "up":
                certain = all(end.node.running for end in link.ends)
                (expected.cables if certain else expected.optional).add(link.cable)
        self._expected = expected
        return expected

    def data_planes(self) -> list[str]:
        return ["simulated"]

    def links_at(self, name: str) -> list[SimLink]:
        return list(self.nameToNode[name].links) if name in self.nameToNode else []

    def ping_pairs(self, sample: int | None, seed: int) -> dict[str, Any]:
        hosts = [self.nameToNode[name] for name in self._topology.hosts]
        pairs = choose_pairs(len(hosts), sample, seed)
        counts = self.simulator.ask("ping", [[hosts[a].number, hosts[b].number] for a, b in pairs])
        lost = sorted(pair for pair, count in zip(pairs, counts) if not count)
        received = len(pairs) - len(lost)
        return {"sent": len(pairs), "received": received, "duplicates": sum(counts) - received,
                "lost": [[hosts[index].name for index in pair] for pair in lost]}

    def reaction_seconds(self) -> float:
        return float(self.simulator.ask("reaction")) / 1e6

    def capture_command(self, link: Any, count: int | None) -> NoReturn:
        _refuse("interfaces to capture on")

    def interact(self) -> None:
        say("use epcctl and epc-lab from another terminal; Ctrl-C ends the lab")
        while True:
            signal.pause()


def build(options: Namespace, network: Topology, roles: Roles, run_dir: RunDirectory,
          arguments: list[str]) -> SimNetwork:
    """`arguments` are the controller's."""
    needed = len(network.switches) + len(network.hosts) + SPARE_DESCRIPTORS
    if needed > resource.getrlimit(resource.RLIMIT_NOFILE)[1]:
        raise LabError(f"each node takes a file descriptor; run `ulimit -n {needed}` as root first",
                       "privilege")
    return SimNetwork(network, arguments, options.log_level, run_dir)
