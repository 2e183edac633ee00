"""A steady stream of numbered datagrams between two hosts, to see what a fault costs."""

import itertools
import select
import socket
import struct
import threading
import time
from contextlib import ExitStack, suppress

from .errors import LabError
from .lab import Lab

LONGEST_SECONDS = 120
PATIENCE_SECONDS = 20
_NUMBER = struct.Struct("!I")


class Stream:
    """Flows from when it is entered until it is left. Needs root.

    `sent` has the time at which each datagram left, and `arrived` the numbers of those that came.
    """

    def __init__(self, lab: Lab, source: str, target: str, address: str = "",
                 rate: int = 1000) -> None:
        self.sent: list[float] = []
        self.arrived: list[int] = []
        self._rate = rate
        self._ending = threading.Event()
        self._thread = threading.Thread(target=self._run)
        self._sockets = ExitStack()
        self._sender, self._receiver = (self._sockets.enter_context(
            lab.call(host, lambda: socket.socket(type=socket.SOCK_DGRAM)))
            for host in (source, target))
        self._receiver.bind((address or lab.address(target), 0))

    def __enter__(self) -> "Stream":
        self._thread.start()
        try:
            self.wait()
        except LabError:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_: object) -> None:
        self._ending.set()
        self._thread.join()
        self._sockets.close()

    def _run(self) -> None:
        target = self._receiver.getsockname()
        due = time.monotonic()
        while not self._ending.is_set() and len(self.sent) < LONGEST_SECONDS * self._rate:
            if select.select([self._receiver], [], [], max(0, due - time.monotonic()))[0]:
                self.arrived += _NUMBER.unpack(self._receiver.recv(_NUMBER.size))
                continue
            self.sent.append(time.monotonic())
            with suppress(OSError):
                self._sender.sendto(_NUMBER.pack(len(self.sent) - 1), target)
            due = max(due + 1 / self._rate, self.sent[-1])

    def wait(self, datagrams: int = 50) -> None:
        """Until one arrives that was sent at least that many after this call."""
        wanted = len(self.sent) + datagrams
        deadline = time.monotonic() + PATIENCE_SECONDS
        while not self.arrived or self.arrived[-1] < wanted:
            if time.monotonic() > deadline:
                raise LabError(f"the stream has not flowed for {PATIENCE_SECONDS} s")
            time.sleep(0.01)

    def _holes(self) -> list[tuple[int, int]]:
        return [(before, after) for before, after in itertools.pairwise(sorted(self.arrived))
                if after > before + 1]

    @property
    def lost(self) -> int:
        """Between the first and the last that arrived."""
        return sum(after - before - 1 for before, after in self._holes())

    @property
    def gap_seconds(self) -> float:
        """In all, from the sending of a lost datagram to that of the next which arrived."""
        return sum(self.sent[after] - self.sent[before + 1] for before, after in self._holes())
