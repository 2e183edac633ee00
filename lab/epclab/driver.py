"""Starts a lab from Python, and reaches its programs, nodes and daemons.

The lab waits on a pipe from this process, so it ends when this process does.
"""

import json
import os
import re
import signal
import socket
import subprocess
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any, Self

from .api import Api
from .client import read_reply
from .control import Connection
from .errors import WARNING_MARK, LabError, given_warnings, warn
from .namespace import Result, call_in_network_of
from .programs import descendants, program
from .rundir import LAB_SOCKET

COMMAND_SECONDS = 120
STOP_SECONDS = 30


class Driver:
    """`epc-controller --topo TOPO ARGUMENTS...`, ready for use. `options` are Popen's."""

    def __init__(self, topo: str | Path, *arguments: str, **options: Any) -> None:
        self._messages = tempfile.TemporaryFile("a+", errors="replace")
        self._holders = ExitStack()
        self._pids: dict[str, int] = {}  # Of a process that stays on each node with no daemon.
        started = time.monotonic()
        self.process = subprocess.Popen(
            [program("epc-controller"), "--topo", str(topo), *arguments,
             "--run", 'echo "$EPC_LAB" && exec cat'],
            stdin=subprocess.PIPE, stdout=subprocess.PIPE, stderr=self._messages, text=True,
            **options)
        assert self.process.stdout
        directory = self.process.stdout.readline().strip()
        self.seconds_to_ready = time.monotonic() - started
        if not directory:
            self.stop()
            raise LabError(f"the lab did not start:\n{self.messages.rstrip()}")
        self.run_dir = Path(directory)
        self.api = Api(self.run_dir)
        for message in re.findall(f"(?m)^{WARNING_MARK}(.*)", self.messages):
            if message not in given_warnings:
                warn(message)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.stop()

    def stop(self) -> None:
        self._holders.close()
        if self.process.returncode is None:
            try:
                self.process.communicate(timeout=STOP_SECONDS)
            finally:
                self.process.kill()

    @property
    def messages(self) -> str:
        """All that the lab has written to standard error."""
        self._messages.seek(0)
        return self._messages.read()

    @property
    def url(self) -> str:
        """Of the web page, or empty if it has none."""
        found = re.search(r"(?m)^ready: .* (https?://\S+)", self.messages)
        return found[1] if found else ""

    def command_line(self, tool: str, *arguments: str) -> list[str]:
        """How to run epc-lab or epcctl on this lab."""
        return [program(tool), "--lab", str(self.run_dir), *arguments]

    def attempt(self, tool: str, *arguments: str,
                **options: Any) -> "subprocess.CompletedProcess[str]":
        """Runs epc-lab or epcctl, whatever comes of it."""
        if "input" not in options:
            options["stdin"] = subprocess.DEVNULL
        return subprocess.run(self.command_line(tool, *arguments), capture_output=True, text=True,
                              timeout=COMMAND_SECONDS, check=False, **options)

    def do(self, *arguments: str) -> str:
        """The output of an epc-lab command, which must succeed."""
        result = self.attempt("epc-lab", *arguments)
        if result.returncode:
            raise LabError(f"`epc-lab {' '.join(arguments)}` exited with {result.returncode}:\n"
                           f"{result.stdout}{result.stderr}")
        return result.stdout

    def run(self, node: str, *command: str) -> str:
        """The output of a command on a node, which must succeed."""
        return self.do("exec", node, *command)

    def spawn(self, node: str, *command: str, **options: Any) -> "subprocess.Popen[bytes]":
        """Starts a command on a node. Killing the result ends the command."""
        return subprocess.Popen(self.command_line("epc-lab", "exec", node, *command), **options)

    def pingall(self, *arguments: str) -> Any:
        return json.loads(self.attempt("epc-lab", "pingall", "--json", *arguments).stdout)

    def ask(self, command: str, **fields: Any) -> dict[str, Any]:
        """One request on lab.sock, which saves the start of a program."""
        with socket.socket(socket.AF_UNIX) as handle:
            handle.connect(str(self.run_dir / LAB_SOCKET))
            connection = Connection(handle)
            connection.send({"command": command, **fields})
            return read_reply(connection)

    def reaction_seconds(self) -> float:
        """In a simulated network: from the last change of a link to the last in a host's tables."""
        return float(self.ask("reaction")["seconds"])

    def daemons(self) -> dict[str, int]:
        """The pid of each running daemon by its node's name, "controller" among them."""
        found = {}
        for pid in descendants(self.process.pid):
            with suppress(OSError, ValueError):
                words = os.fsdecode(Path(f"/proc/{pid}/cmdline").read_bytes()).split("\0")
                name = Path(words[0]).name
                if name == "epc-controller":
                    folder = Path(words[words.index("--run-dir") + 1])
                    found["controller" + folder.name[1:] * ("--etcd" in words)] = pid
                elif name == "epc-sim":
                    found["simulator"] = pid
                elif name == "epc-table-server":
                    found["table-server"] = pid
                elif name in ("epc-agent", "epc-host", "etcd"):
                    found[words[words.index("--name") + 1]] = pid
        return found

    @contextmanager
    def frozen(self, *names: str) -> Iterator[None]:
        """Stops these daemons for a while, with their connections open."""
        pids = [self.daemons()[name] for name in names]
        for pid in pids:
            os.kill(pid, signal.SIGSTOP)
        try:
            yield
        finally:
            for pid in pids:
                os.kill(pid, signal.SIGCONT)

    def call(self, node: str, function: Callable[[], Result]) -> Result:
        """Runs `function` in a node's network namespace, to open a socket there. Needs root."""
        pid = self._pids.get(node) or self.daemons().get(node) or self._hold(node)
        return call_in_network_of(pid, function)

    def _hold(self, node: str) -> int:
        holder = self._holders.enter_context(self.spawn(
            node, "sh", "-c", "echo && exec cat", stdin=subprocess.PIPE, stdout=subprocess.PIPE))
        self._holders.callback(holder.kill)
        assert holder.stdin and holder.stdout
        has_started = holder.stdout.readline()
        pipe = os.readlink(f"/proc/self/fd/{holder.stdin.fileno()}")
        for pid in descendants(self.process.pid) if has_started else []:
            with suppress(OSError):
                if os.readlink(f"/proc/{pid}/fd/0") == pipe:
                    self._pids[node] = pid
                    return pid
        raise LabError(f"there is no node '{node}'", "no_such_node")
