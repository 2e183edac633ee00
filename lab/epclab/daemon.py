"""The programs that a lab keeps running, and their logs.

All that a daemon prints goes to a file in the run directory. Warnings and errors go to the
user's standard error as well.
"""

import os
import select
import subprocess
import threading
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Protocol
from urllib.parse import quote

from .errors import LabError, say, warn

MAX_LOG_BYTES = 8 << 20  # A longer log becomes NAME.log.old and starts again.
MAX_LINES_PER_WINDOW = 20  # Of warnings and errors, on standard error.
WINDOW_SECONDS = 2
READ_BYTES = 1 << 16
STOP_SECONDS = 2

# Starts a command with the given descriptor as its standard output and error.
Spawn = Callable[[Sequence[str], int], "subprocess.Popen[bytes]"]


class Logs:
    """One thread that reads every daemon's output."""

    def __init__(self, directory: Path) -> None:
        self.quiet = False
        self._directory = directory
        self._window_end = 0.0
        self._shown = 0
        self._poller = select.epoll()
        self._sources: dict[int, tuple[str, bytes]] = {}
        threading.Thread(target=self._relay, daemon=True).start()

    def path(self, name: str) -> Path:
        return self._directory / f"{quote(name, safe='')[:240]}.log"

    def open(self, name: str) -> int:
        """A descriptor for a daemon to write to, which the caller closes."""
        reader, writer = os.pipe()
        self._sources[reader] = (name, b"")
        self._poller.register(reader, select.EPOLLIN)
        return writer

    def _relay(self) -> None:
        while True:
            for reader, _ in self._poller.poll():
                self._read(reader)

    def _read(self, reader: int) -> None:
        name, unfinished = self._sources[reader]
        data = os.read(reader, READ_BYTES)
        if not data:
            self._poller.unregister(reader)
            del self._sources[reader]
            os.close(reader)
            return
        self._keep(name, data)
        *lines, unfinished = (unfinished + data).split(b"\n")
        self._sources[reader] = (name, unfinished[-READ_BYTES:])
        for line in lines:
            if not self.quiet and (b": warning: " in line or b": error: " in line):
                self._show(line.decode(errors="replace"))

    def _show(self, line: str) -> None:
        """One event can make every node of a large network say the same."""
        if time.monotonic() > self._window_end:
            self._window_end, self._shown = time.monotonic() + WINDOW_SECONDS, 0
        self._shown += 1
        if self._shown <= MAX_LINES_PER_WINDOW:
            say(line)
        elif self._shown == MAX_LINES_PER_WINDOW + 1:
            warn(f"more warnings follow; they are in {self._directory}/*.log")

    def _keep(self, name: str, data: bytes) -> None:
        path = self.path(name)
        with suppress(OSError), open(path, "ab") as log:  # A full disk must not stall a daemon.
            log.write(data)
            if log.tell() > MAX_LOG_BYTES:
                path.rename(path.with_suffix(".log.old"))


class Service(Protocol):
    """What `epc-lab kill` and `start` act on. Daemon says what each member means."""

    name: str
    wanted: bool

    @property
    def running(self) -> bool: ...
    def start(self, empty: bool = False) -> None: ...
    def kill(self) -> None: ...
    def ask_to_stop(self) -> None: ...
    def stop(self) -> None: ...
    def check(self) -> None: ...


class Daemon:
    """One program, which can be killed and started again."""

    def __init__(self, name: str, command: Sequence[str], spawn: Spawn, logs: Logs) -> None:
        self.name = name
        self.wanted = False  # Started, and not ended on purpose since.
        self._command = command
        self._spawn = spawn
        self._logs = logs
        self._process: subprocess.Popen[bytes] | None = None

    @property
    def running(self) -> bool:
        return self._process is not None and self._process.poll() is None

    def _launch(self, *extra: str) -> "subprocess.Popen[bytes]":
        output = self._logs.open(self.name)
        try:
            return self._spawn([*self._command, *extra], output)
        finally:
            os.close(output)

    def start(self, empty: bool = False) -> None:
        """With `empty`, first clears what an earlier run left in the data plane."""
        if self.running:
            raise LabError(f"{self.name} is running; `epc-lab kill {self.name}` ends it", "running")
        if empty:
            self.clear()
        self._process = self._launch()
        self.wanted = True

    def clear(self) -> None:
        """Removes what an agent that has ended left in the data plane."""
        if self._launch("--detach").wait():
            raise LabError(f"cannot clear {self.name}; see {self._logs.path(self.name)}")

    def kill(self) -> None:
        if not self._process or not self.running:
            raise LabError(f"{self.name} is not running; `epc-lab start {self.name}` starts it",
                           "not_running")
        self.wanted = False
        self._process.kill()
        self._process.wait()

    def ask_to_stop(self) -> None:
        self.wanted = False
        if self._process:
            self._process.terminate()

    def stop(self) -> None:
        self.ask_to_stop()
        if self._process:
            try:
                self._process.wait(STOP_SECONDS)
            except subprocess.TimeoutExpired:
                self._process.kill()
                self._process.wait()

    def check(self) -> None:
        """Raises LabError if the program has ended by itself."""
        if not self.wanted or not self._process or self.running:
            return
        code = self._process.returncode
        ending = f"was killed by signal {-code}" if code < 0 else f"exited with status {code}"
        last_words = ""
        with suppress(OSError, IndexError):
            text = self._logs.path(self.name).read_text(errors="replace")
            last_words = f"; its log ends: {text.splitlines()[-1]}"
        raise LabError(f"{self.name} {ending}{last_words}", "daemon_died")
