"""Many TCP flows at once, from one thread. That suits shaped links; iperf3 suits fast ones."""

import selectors
import socket
import struct
import time
from collections.abc import Sequence
from contextlib import ExitStack, suppress
from typing import NamedTuple

from .driver import Driver
from .errors import LabError

MAX_FLOWS = 256
MAX_SECONDS = 600
CONNECT_SECONDS = 10
WARM_UP_SECONDS = 0.5  # For TCP to find its rate, before the counting begins.
# This caps the window. With none, one flow fills a shaped link's queue and starves the others.
RECEIVE_BUFFER = 32768
# Every kernel has Reno, whatever its default is. BBR shares a link unevenly.
CONGESTION_CONTROL = b"reno"
_TCP_CONGESTION = 13  # The type stubs of Debian 12 lack it.
_BLOCK = bytes(16384)


class Flow(NamedTuple):
    source: str
    target: str
    address: str  # The target's.


def _connect(lab: Driver, flow: Flow, stack: ExitStack) -> tuple[socket.socket, socket.socket]:
    """The sender and the receiver."""
    sender = stack.enter_context(lab.call(flow.source, socket.socket))
    sender.setsockopt(socket.IPPROTO_TCP, _TCP_CONGESTION, CONGESTION_CONTROL)
    with lab.call(flow.target, socket.socket) as listener:
        listener.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, RECEIVE_BUFFER)
        listener.bind((flow.address, 0))
        listener.listen()
        try:
            for handle in (sender, listener):
                handle.settimeout(CONNECT_SECONDS)
            sender.connect(listener.getsockname())
            receiver = stack.enter_context(listener.accept()[0])
        except OSError as error:
            raise LabError(f"{flow.source} cannot reach {flow.target}: {error}") from None
    sender.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, 2 * RECEIVE_BUFFER)
    # Closing then drops what is unsent, which would otherwise disturb the next measurement.
    sender.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
    sender.setblocking(False)
    return sender, receiver


def _pump(selector: selectors.BaseSelector, seconds: float, n_flows: int) -> list[int]:
    """The bytes that each flow delivers in that time."""
    received = [0] * n_flows
    deadline = time.monotonic() + seconds
    while (left := deadline - time.monotonic()) > 0:
        for key, events in selector.select(left):
            handle, place = key.data
            with suppress(BlockingIOError):
                if events & selectors.EVENT_WRITE:
                    handle.send(_BLOCK)
                else:
                    received[place] += len(handle.recv(1 << 20))
    return received


def transfer(lab: Driver, flows: Sequence[Flow], seconds: float) -> list[float]:
    """The Mbit/s that each delivers."""
    if len(flows) > MAX_FLOWS or not 0 < seconds <= MAX_SECONDS:
        raise LabError(f"a transfer has up to {MAX_FLOWS} flows, for up to {MAX_SECONDS} s",
                       "usage")
    with ExitStack() as stack:
        selector = stack.enter_context(selectors.DefaultSelector())
        for place, flow in enumerate(flows):
            sender, receiver = _connect(lab, flow, stack)
            selector.register(sender, selectors.EVENT_WRITE, (sender, place))
            selector.register(receiver, selectors.EVENT_READ, (receiver, place))
        _pump(selector, WARM_UP_SECONDS, len(flows))
        received = _pump(selector, seconds, len(flows))
    return [8 * size / seconds / 1e6 for size in received]
