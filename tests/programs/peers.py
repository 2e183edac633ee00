"""One real program, and stand-ins for whoever it talks to."""

import json
import os
import socket
import struct
import subprocess
import time
from pathlib import Path

ROOT = Path(__file__).parents[2]
BIN = Path(os.environ.get("EPC_BUILD", ROOT / "build")).resolve() / "sanitized/bin"
PATIENCE = 30  # Seconds; only a failing test waits this long.


def eventually(condition):
    deadline = time.monotonic() + PATIENCE
    while not (value := condition()):
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.02)
    return value


def run(name, *arguments, **options):
    return subprocess.run([BIN / name, *map(str, arguments)], stdin=subprocess.DEVNULL,
                          capture_output=True, text=True, timeout=PATIENCE, **options)


def framed(payload):
    return struct.pack("!I", len(payload)) + payload


class Daemon:
    """Must still be running when the test ends, and then exit cleanly: no crash and no leak."""

    must_exit_cleanly = True

    def __init__(self, stack, log, *command):
        self._log = log
        with open(log, "wb") as output:
            self.process = subprocess.Popen(list(map(str, command)), stdin=subprocess.DEVNULL,
                                            stdout=output, stderr=output)
        stack.callback(self._stop)

    def _stop(self):
        self.process.terminate()
        try:
            assert self.process.wait(PATIENCE) == 0 or not self.must_exit_cleanly, self.output
        finally:
            self.process.kill()

    @property
    def output(self):
        return self._log.read_text(errors="replace")

    def says(self, text):
        eventually(lambda: text in self.output)


class Wire:
    """One end of a channel."""

    def __init__(self, handle, sends, receives):
        handle.settimeout(PATIENCE)
        self.socket = handle
        self._sends = sends
        self._receives = receives

    def send(self, **body):
        self.socket.sendall(framed(self._sends(**body).SerializeToString()))

    def _read(self, size):
        data = b""
        while len(data) < size:
            part = self.socket.recv(size - len(data))
            if not part:
                raise ConnectionResetError
            data += part
        return data

    def receive(self):
        return self._receives.FromString(self._read(struct.unpack("!I", self._read(4))[0]))

    def until(self, body):
        """The next message with this body. Those before it are passed over."""
        while (message := self.receive()).WhichOneof("body") != body:
            pass
        return getattr(message, body)

    def still_answers(self):
        self.send(echo={})
        return self.until("echo").is_reply

    def is_closed_on_us(self):
        try:
            while True:
                self.receive()
        except ConnectionError:
            return True


def hello(name="s1", node_id=1, is_host=False, **changes):
    ports = [{"index": 1, "number": 9, "name": "eth0", "up": True}]
    return {"min_version": 1, "max_version": 1, "name": name, "id": node_id, "is_host": is_host,
            "instance": int.from_bytes(os.urandom(8), "big"), "ports": ports,
            "host": {"wanted_mtu": 1500} if is_host else None,
            "capabilities": {"datapath": "test", "features": ["pipeline-1"]}, **changes}


class Controller(Daemon):
    def __init__(self, stack, folder, pb, *arguments):
        self.run_dir = folder / "run"
        self._stack = stack
        self._pb = pb
        super().__init__(stack, folder / "controller.log", BIN / "epc-controller", "--run-dir",
                         self.run_dir, *arguments)
        self.says("listening for agents")

    def ctl(self, *arguments):
        return json.loads(run("epcctl", "--json", "--lab", self.run_dir, *arguments).stdout)

    def wire(self, handle=None):
        if not handle:
            handle = socket.socket(socket.AF_UNIX)
            handle.connect(str(self.run_dir / "agent.sock"))
        return Wire(self._stack.enter_context(handle), self._pb.ToController, self._pb.ToAgent)

    def greet(self, **fields):
        """A stand-in for an agent that has been welcomed."""
        wire = self.wire()
        wire.send(hello=hello(**fields))
        assert wire.receive().welcome.version == 1
        return wire

    def join(self, **fields):
        """The same, after it has acknowledged its first batch, which it keeps."""
        wire = self.greet(**fields)
        wire.send(inventory={})
        wire.first_batch = wire.until("batch")
        wire.send(ack={"id": wire.first_batch.id})
        return wire
