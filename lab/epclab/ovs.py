"""A private Open vSwitch: its own daemons, namespace and folder. The machine's is left alone."""

import json
import os
import re
import shutil
import subprocess
import time
from collections.abc import Collection, Mapping, Sequence
from pathlib import Path

from .daemon import Daemon, Logs
from .errors import LabError
from .namespace import Namespace
from .programs import OVS_DATABASE_SOCKET, SYSTEM_PATH
from .topology.model import Topology

OPENFLOW_SOCKET = "openflow.sock"  # Open vSwitch connects only to sockets in its own folder.
MAX_PORT_NUMBER = 65279
COMMAND_SECONDS = 60
POLL_SECONDS = 0.005
RECONNECT_MS = 1000  # The least that Open vSwitch allows.


def _program(name: str) -> str:
    path = shutil.which(name, path=":".join([os.environ.get("PATH", ""), *SYSTEM_PATH]))
    if not path:
        raise LabError(f"Open vSwitch is not installed ({name} is missing); run `sudo apt-get "
                       "install openvswitch-switch`", "not_installed")
    return path


def check_fit(network: Topology, switches: Collection[str]) -> None:
    """Raises LabError unless Open vSwitch can be these switches."""
    if switches:
        _program("ovs-vswitchd")
    for end in (end for link in network.links for end in (link.a, link.b)):
        if end.node in switches and end.port > MAX_PORT_NUMBER:
            raise LabError(f"{end.node} cannot have a port {end.port}; those of Open vSwitch end "
                           f"at {MAX_PORT_NUMBER}", "bad_topology")


class OpenVswitch:
    """Starts the daemons. They use the kernel's datapath if there is one, unless `in_userspace`.

    Each of `settings` is a KEY=VALUE for other_config.
    """

    def __init__(self, namespace: Namespace, folder: Path, logs: Logs, in_userspace: bool = False,
                 settings: Sequence[str] = ()) -> None:
        self.folder = folder
        self._namespace = namespace
        self._logs = logs
        self._environment = os.environ | {f"OVS_{kind}DIR": str(folder)
                                          for kind in ("RUN", "LOG", "DB", "SYSCONF")}
        self._daemons: list[Daemon] = []
        self.in_userspace = in_userspace or not self._has_kernel_datapath()
        database, door = str(folder / "conf.db"), folder / OVS_DATABASE_SOCKET
        self.run("ovsdb-tool", "create", database)
        self._start("ovsdb-server", database, f"--remote=punix:{door}")
        while not door.exists():
            self.check()
            time.sleep(POLL_SECONDS)
        self.configure([["--no-wait", "init"],
                        *(["set", "Open_vSwitch", ".", f"other_config:{s}"] for s in settings)])
        self._start("ovs-vswitchd", *(["--disable-system"] if self.in_userspace else []))

    def _has_kernel_datapath(self) -> bool:
        try:
            self.run("ovs-dpctl", "add-dp", "epc-probe")
        except LabError:
            return False
        self.run("ovs-dpctl", "del-dp", "epc-probe")
        return True

    def _start(self, name: str, *arguments: str) -> None:
        def spawn(command: Sequence[str], output: int) -> "subprocess.Popen[bytes]":
            return self._namespace.call(lambda: subprocess.Popen(
                command, env=self._environment, stdin=subprocess.DEVNULL, stdout=output,
                stderr=output, start_new_session=True))

        command = [_program(name), "--pidfile", "-vsyslog:off", *arguments]
        self._daemons.append(Daemon(name, command, spawn, self._logs))
        self._daemons[-1].start()

    def run(self, name: str, *arguments: str) -> str:
        """Runs one of its tools, and gives what that says on standard error."""
        result = self._namespace.call(lambda: subprocess.run(
            [_program(name), "-vsyslog:off", *arguments], env=self._environment, text=True,
            stdin=subprocess.DEVNULL, capture_output=True, check=False))
        complaint = " ".join(result.stderr.split())
        if result.returncode:
            self.check()
            raise LabError(f"{name} failed: {complaint}")
        return complaint

    def configure(self, commands: Sequence[Sequence[str]]) -> None:
        """Runs commands of ovs-vsctl as one transaction."""
        words = [word for command in commands for word in ("--", *command)][1:]
        if complaint := self.run("ovs-vsctl", f"--timeout={COMMAND_SECONDS}", *words):
            with_log = self._logs.path("ovs-vswitchd").read_text(errors="replace").splitlines()
            cause = next((line for line in reversed(with_log) if "|ERR|" in line), complaint)
            raise LabError(f"Open vSwitch cannot make its switches: {cause.rpartition('|')[2]}")

    def add_bridges(self, bridges: Sequence["Bridge"]) -> None:
        self.configure([command for bridge in bridges for command in bridge.creation_commands()])

    def check(self) -> None:
        for daemon in self._daemons:
            daemon.check()

    def close(self) -> None:
        for daemon in reversed(self._daemons):
            daemon.stop()


class Bridge:
    """One switch; with no `controller`, a learning one.

    All share one daemon, so to kill a bridge is to cut it off from the controller. As after an
    agent's death, it goes on forwarding.
    """

    def __init__(self, ovs: OpenVswitch, name: str, dpid: str, ports: Mapping[int, str],
                 controller: Path | None) -> None:
        self.name = name
        self.wanted = True
        self._ovs = ovs
        self._dpid = dpid
        self._ports = ports
        self._controller = controller
        is_usable = re.fullmatch(r"(?!lo$|if\d)[A-Za-z]\w{0,14}", name, re.ASCII)
        self._device = name if is_usable else f"br-{next(iter(ports.values()), dpid)[-12:]}"

    def creation_commands(self) -> list[list[str]]:
        device, description = self._device, f"name={self.name}"
        commands = [["add-br", device],
                    ["set", "bridge", device, f"other_config:datapath-id={self._dpid}",
                     f"other_config:dp-desc={json.dumps(description, ensure_ascii=False)}",
                     "other_config:disable-in-band=true",
                     f"datapath_type={'netdev' if self._ovs.in_userspace else 'system'}"]]
        for number, port in self._ports.items():
            commands += [["add-port", device, port],
                         ["set", "interface", port, f"ofport_request={number}"]]
        if self._controller:
            commands += [["set-fail-mode", device, "secure"], *self._point_at(self._controller)]
        return commands

    def _point_at(self, path: Path) -> list[list[str]]:
        row = f"@c{self._dpid}"
        return [[f"--id={row}", "create", "controller", f"max_backoff={RECONNECT_MS}",
                 f"target={json.dumps(f'unix:{path}', ensure_ascii=False)}"],
                ["set", "bridge", self._device, f"controller={row}"]]

    @property
    def running(self) -> bool:
        return self.wanted

    def start(self, empty: bool = False) -> None:
        assert self._controller
        if self.running:
            raise LabError(f"{self.name} is running; `epc-lab kill {self.name}` ends it", "running")
        for command in ("del-flows", "del-groups") if empty else ():
            self._ovs.run("ovs-ofctl", "-O", "OpenFlow13", command, self._device)
        self._ovs.configure(self._point_at(self._controller))
        self.wanted = True

    def kill(self) -> None:
        assert self._controller
        if not self.running:
            raise LabError(f"{self.name} is not running; `epc-lab start {self.name}` starts it",
                           "not_running")
        # With no controller at all, Open vSwitch would delete the flows.
        self._ovs.configure(self._point_at(self._controller.with_name("nobody.sock")))
        self.wanted = False

    def ask_to_stop(self) -> None:
        self.wanted = False

    def stop(self) -> None:
        self.ask_to_stop()

    def check(self) -> None:
        self._ovs.check()
