"""The protocol of lab.sock: one JSON object a line, on a connection that serves one request.

A request is {"command": NAME, ...}, and carries the client's standard input, output and error.
The reply is the command's result, or {"error": ...}. While a program runs for it, the client may
send {"signal": N}.
"""

import json
import socket
from collections.abc import Sequence
from typing import Any

MAX_MESSAGE_BYTES = 64 << 20
READ_BYTES = 1 << 16
STREAMS = 3


class Connection:
    def __init__(self, handle: socket.socket) -> None:
        self.handle = handle
        self.descriptors: list[int] = []  # Received so far; whoever made this closes them.
        self._buffer = bytearray()

    def send(self, message: dict[str, Any], descriptors: Sequence[int] = ()) -> None:
        data = json.dumps(message).encode() + b"\n"
        sent = socket.send_fds(self.handle, [data], descriptors) if descriptors else 0
        if sent < len(data):
            self.handle.sendall(data[sent:])

    @property
    def has_message(self) -> bool:
        return b"\n" in self._buffer

    def receive(self) -> dict[str, Any] | None:
        """The next message, or None if the peer has gone or speaks something else."""
        try:
            while not self.has_message:
                data, descriptors, _, _ = socket.recv_fds(self.handle, READ_BYTES, STREAMS)
                self.descriptors += descriptors
                self._buffer += data
                if (not data or len(self._buffer) > MAX_MESSAGE_BYTES
                        or len(self.descriptors) > STREAMS):
                    return None
            line, _, self._buffer = self._buffer.partition(b"\n")
            message = json.loads(line)
        except (OSError, ValueError, RecursionError):
            return None
        return message if isinstance(message, dict) else None
