"""Serves epc-lab's commands on lab.sock, each connection in a thread.

Whoever can connect can run programs as the lab's user, so the socket is for that user alone, or
for the one who started the lab with sudo.
"""

import os
import select
import signal
import socket
import threading
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any

from .backend import LINK_STATES, Backend
from .control import STREAMS, Connection
from .daemon import Service
from .errors import LabError
from .overseer import POLL_SECONDS, Overseer
from .programs import lab_environment, shell_status
from .rundir import LAB_SOCKET, sudo_uid

CONNECT_SECONDS = 10  # How long `start` waits for a daemon to reach the controller.
RETRY_SECONDS = 0.1

Message = dict[str, Any]


class Server:
    def __init__(self, net: Backend) -> None:
        self._net = net
        self._controller: Overseer = net.controllers[0]
        self._changing = threading.Lock()
        self._commands: dict[str, Callable[[Message, Connection], Message]] = {
            "pingall": self._pingall, "exec": self._exec, "link": self._link, "kill": self._kill,
            "start": self._start, "capture": self._capture, "wait": self._wait,
            "reaction": lambda *_: {"seconds": net.reaction_seconds()},
        }
        self._listener = socket.socket(socket.AF_UNIX)
        path = self._controller.run_dir.path / LAB_SOCKET
        self._listener.bind(str(path))
        path.chmod(0o600)
        if (owner := sudo_uid()) is not None:
            os.chown(path, owner, -1)
        self._listener.listen(socket.SOMAXCONN)

    def start(self) -> None:
        """Begins to answer. Clients that came earlier have been waiting."""
        threading.Thread(target=self._accept, daemon=True).start()

    def _accept(self) -> None:
        while True:
            try:
                handle, _ = self._listener.accept()
            except OSError:  # Out of descriptors, until some client leaves.
                time.sleep(RETRY_SECONDS)
            else:
                threading.Thread(target=self._serve, args=[handle], daemon=True).start()

    def _serve(self, handle: socket.socket) -> None:
        client = Connection(handle)
        with handle, suppress(OSError):
            try:
                request = client.receive()
                reply = self._answer(request, client) if request else None
            finally:
                for descriptor in client.descriptors:
                    os.close(descriptor)
            if reply is not None:
                client.send(reply)

    def _answer(self, request: Message, client: Connection) -> Message:
        try:
            return self._commands[request["command"]](request, client)
        except LabError as error:
            return error.to_json()
        except OSError as error:
            return LabError(str(error)).to_json()
        except (KeyError, TypeError, ValueError) as error:
            return LabError(f"the lab cannot read this request: {error!r}", "usage").to_json()

    def _pingall(self, request: Message, _client: Connection) -> Message:
        return self._net.ping_pairs(request.get("sample"), request.get("seed", 0))

    def _wait(self, request: Message, _client: Connection) -> Message:
        self._controller.wait_until_ready(request["timeout"])
        return {"ready": True}

    def _link(self, request: Message, _client: Connection) -> Message:
        if request["state"] not in LINK_STATES:
            raise ValueError(request["state"])
        links = self._net.links_between(request["a"], request["b"])
        with self._changing:
            for link in links:
                link.set_state(request["state"])
        return {"links": [[end.label() for end in link.ends] for link in links],
                "state": request["state"]}

    def _daemon(self, name: str) -> Service:
        daemon: Service | None = self._net.node(name).daemon
        if not daemon:
            raise LabError(f"{name} has no daemon", "no_such_node")
        return daemon

    def _kill(self, request: Message, _client: Connection) -> Message:
        daemon = self._daemon(request["node"])
        with self._changing:
            daemon.kill()
        return {"node": daemon.name, "running": False}

    def _start(self, request: Message, _client: Connection) -> Message:
        daemon = self._daemon(request["node"])
        if request["empty"] and daemon.name not in self._controller.agents:
            raise LabError(f"{daemon.name} has no data plane to clear; leave out --empty", "usage")
        with self._changing:
            daemon.start(request["empty"])
        deadline = time.monotonic() + CONNECT_SECONDS
        while not self._has_joined(daemon) and time.monotonic() < deadline:
            daemon.check()
            time.sleep(POLL_SECONDS)
        self._cut_again(daemon.name)
        return {"node": request["node"], "running": True}

    def _cut_again(self, name: str) -> None:
        """An agent brings its interfaces up, so two restarts would mend a cut link."""
        with self._changing:
            for link in self._net.links_at(name):
                if link.state == "down" and name in [end.node.name for end in link.ends]:
                    link.set_state("down")

    def _has_joined(self, daemon: Service) -> bool:
        if daemon.name in self._net.services:
            return True
        if daemon is not self._controller.daemon:
            return (not self._daemon("controller").running
                    or self._controller.is_connected(daemon.name))
        with suppress(LabError):
            return bool(self._controller.api.get("status"))
        return False

    def _exec(self, request: Message, client: Connection) -> Message:
        return self._run(self._net.node(request["node"]), request["argv"], request, client)

    def _capture(self, request: Message, client: Connection) -> Message:
        links = self._net.links_between(request["a"], request["b"])
        if len(links) > 1:
            choices = ", ".join(link.ends[0].label() for link in links)
            raise LabError(f"{len(links)} links join {request['a']} and {request['b']}; "
                           f"name one end as one of {choices}", "several_links")
        return self._run(*self._net.capture_command(links[0], request["count"]), request, client)

    def _run(self, node: Any, command: Sequence[str], request: Message,
             client: Connection) -> Message:
        """Runs a program on the client's streams, and ends it if the client goes away."""
        if len(client.descriptors) != STREAMS or not command:
            raise ValueError("a command and three descriptors are needed")
        stdin, stdout, stderr = client.descriptors
        try:
            process = node.spawn(
                command, stdin=stdin, stdout=stdout, stderr=stderr,
                cwd=request["cwd"] if os.access(request["cwd"], os.X_OK) else "/",
                env=lab_environment(request["environment"], self._controller.run_dir.path))
        except OSError as error:
            code = "not_found" if isinstance(error, FileNotFoundError) else "not_executable"
            raise LabError(f"cannot run {command[0]}: {error.strerror}", code) from None
        try:
            _forward_signals(client, process.pid)
        finally:
            if process.poll() is None:
                os.killpg(process.pid, signal.SIGKILL)
        return {"status": shell_status(process.wait())}


def _forward_signals(client: Connection, pid: int) -> None:
    """Returns when the process has ended or the client has gone."""
    ended = os.pidfd_open(pid)
    try:
        poller = select.poll()
        poller.register(ended, select.POLLIN)
        poller.register(client.handle, select.POLLIN)
        while client.has_message or ended not in dict(poller.poll()):
            message = client.receive()
            if message is None:
                return
            os.killpg(pid, message["signal"])
    finally:
        os.close(ended)
