"""The commands that act on a running lab. Each returns its exit status."""

import json
import os
import signal
import socket
from argparse import Namespace
from contextlib import suppress
from typing import Any

from .control import Connection
from .errors import LabError
from .rundir import LAB_SOCKET, find_lab

MAX_LOST_SHOWN = 20
_FORWARDED = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP, signal.SIGQUIT, signal.SIGUSR1,
              signal.SIGUSR2, signal.SIGWINCH)
_SHELL_STATUS = {"not_found": 127, "not_executable": 126}


def _connect(options: Namespace) -> Connection:
    directory = find_lab(options.lab)
    handle = socket.socket(socket.AF_UNIX)
    try:
        handle.connect(str(directory / LAB_SOCKET))
    except OSError as error:
        raise LabError(f"no lab answers in {directory}: {error.strerror}; check EPC_LAB",
                       "no_lab") from None
    return Connection(handle)


def read_reply(lab: Connection) -> dict[str, Any]:
    reply = lab.receive()
    if reply is None:
        raise LabError("the lab has ended", "no_lab")
    if "error" in reply:
        raise LabError(reply["error"]["message"], reply["error"]["code"])
    return reply


def _ask(options: Namespace, *fields: str) -> dict[str, Any]:
    lab = _connect(options)
    lab.send({field: getattr(options, field) for field in ("command", *fields)})
    reply = read_reply(lab)
    if options.json:
        print(json.dumps(reply))
    return reply


def _run_program(options: Namespace, **fields: Any) -> int:
    """Lends this process's streams and signals to a program in the lab."""
    lab = _connect(options)

    def forward(number: int, _frame: object) -> None:
        with suppress(OSError):
            lab.send({"signal": number})

    try:
        directory = os.getcwd()
    except OSError:
        directory = "/"
    lab.send({"command": options.command, "cwd": directory, "environment": dict(os.environ),
              **fields}, descriptors=(0, 1, 2))
    for number in _FORWARDED:
        if signal.getsignal(number) != signal.SIG_IGN or number == signal.SIGINT:
            signal.signal(number, forward)
    try:
        return int(read_reply(lab)["status"])
    except LabError as error:
        status = error.report(options.json)
        return _SHELL_STATUS.get(error.code, status)


def pingall(options: Namespace) -> int:
    result = _ask(options, "sample", "seed")
    if not options.json:
        for source, target in result["lost"][:MAX_LOST_SHOWN]:
            print(f"{source} -> {target}: no reply")
        if len(result["lost"]) > MAX_LOST_SHOWN:
            print(f"and {len(result['lost']) - MAX_LOST_SHOWN} more")
        print(f"{result['received']} of {result['sent']} pings answered, "
              f"{result['duplicates']} duplicates")
    return int(result["received"] != result["sent"])


def execute(options: Namespace) -> int:
    argv = options.argv
    if len(argv) == 1 and " " in argv[0] and not os.path.exists(argv[0]):
        argv = ["sh", "-c", argv[0]]
    return _run_program(options, node=options.node, argv=argv)


def capture(options: Namespace) -> int:
    if os.isatty(1):
        raise LabError("a capture is binary; redirect it to a file, or pipe it to "
                       "`wireshark -k -i -`", "usage")
    return _run_program(options, a=options.a, b=options.b, count=options.count)


def link(options: Namespace) -> int:
    _ask(options, "a", "b", "state")
    return 0


def kill(options: Namespace) -> int:
    _ask(options, "node")
    return 0


def start(options: Namespace) -> int:
    _ask(options, "node", "empty")
    return 0


def wait(options: Namespace) -> int:
    _ask(options, "timeout")
    return 0
