"""The controller as a lab sees it, whether the network is Mininet's or simulated."""

import atexit
import os
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any

from .api import Api
from .daemon import Logs, Service
from .errors import LabError
from .programs import lab_environment, program
from .ready import Expectation, summarise
from .rundir import AGENT_SOCKET, RunDirectory, controller_directory

POLL_SECONDS = 0.02
ANNOUNCE_AGAIN_SECONDS = 1.0
LOOK_AGAIN_SECONDS = 1
READY_SECONDS = 30.0
READY_SECONDS_PER_NODE = 0.25


class Overseer:
    """How to run epc-controller, and how to tell that it knows the network."""

    daemon: Service | None

    def __init__(self, args: Sequence[str], log_level: str | None, run_dir: RunDirectory) -> None:
        self.args = [*args, *(["--log-level", log_level] if log_level else [])]
        self.log_level = log_level
        self.run_dir = run_dir
        self.api = Api(self.run_dir.path)
        self.logs = Logs(self.run_dir.path)
        self.agents: dict[str, Any] = {}
        self.services: list[Any] = []
        self.plain_hosts: dict[str, Any] = {}
        self.learns_plain_hosts = True
        self.n_peers = 0  # With several controllers, these are services and this has no daemon.
        atexit.register(self.run_dir.remove)
        os.environ.update(lab_environment(os.environ, self.run_dir.path))

    def command_line(self) -> list[str]:
        return [program("epc-controller"), "--run-dir", str(self.run_dir.path), *self.args]

    def agent_addresses(self) -> str:
        """What an agent takes as --controller."""
        folders = [controller_directory(self.run_dir.path, n + 1) for n in range(self.n_peers)]
        return ",".join(f"unix:{each / AGENT_SOCKET}" for each in folders or [self.run_dir.path])

    def stop_daemon(self) -> None:
        raise NotImplementedError

    def _daemons(self) -> list[Service]:
        raise NotImplementedError

    def expectation(self) -> Expectation:
        raise NotImplementedError

    def is_connected(self, name: str) -> bool:
        try:
            topology = self.api.get("topology")
        except LabError:
            return False
        return any(node["name"] == name and node["connected"]
                   for node in topology["switches"] + topology["hosts"])

    def _announce_unknown_hosts(self, due: dict[str, float]) -> None:
        """Each when its switch is ready to hear it, and again only if that was lost."""
        now = time.monotonic()
        if all(due.get(name, now) > now for name in self.plain_hosts):
            return
        with suppress(LabError):
            topology = self.api.get("topology")
            if not self.api.get("status")["settled"]:
                return
            connected = {node["name"] for node in topology["switches"] if node["connected"]}
            linked = {link[end] for link in topology["links"] for end in "ab"}
            known = {node["name"] for node in topology["hosts"] if node["ips"]} & linked
            for name, host in self.plain_hosts.items():
                if due.get(name, now) <= now and host.neighbours()[0].name in connected:
                    due[name] = now + ANNOUNCE_AGAIN_SECONDS
                    if name not in known:
                        host.announce()

    def wait_until_ready(self, timeout: float | None = None,
                         on_wait: Callable[[], None] = lambda: None) -> None:
        """Returns when the controller's graph is the real one and every batch is acknowledged.

        Raises LabError, saying what is missing, after `timeout` seconds or if a daemon dies.
        """
        if timeout is None:
            timeout = READY_SECONDS + READY_SECONDS_PER_NODE * len(self.agents)
        deadline = time.monotonic() + timeout
        expected, looked = self.expectation(), time.monotonic()
        announcements: dict[str, float] = {}
        # A link seems down while epc-host renames its interface, so one look is not enough.
        while not (expected.is_met(self.api) and expected == self.expectation()):
            if time.monotonic() > looked + LOOK_AGAIN_SECONDS:
                expected, looked = self.expectation(), time.monotonic()
            self._announce_unknown_hosts(announcements)
            for daemon in self._daemons():
                daemon.check()
            if time.monotonic() > deadline and (missing := expected.missing(self.api)):
                raise LabError(f"not ready after {timeout:g} s: {summarise(missing)}", "not_ready")
            on_wait()
            time.sleep(POLL_SECONDS)
