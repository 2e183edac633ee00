"""What the network tests share: waiting, traffic, and networks that are put together by hand."""

import hashlib
import json
import os
import random
import select
import socket
import struct
import subprocess
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from epclab.namespace import Namespace
from epclab.programs import program, run_batch
from epclab.ready import cable, cables_of

EXAMPLES = Path(__file__).parents[2] / "examples"
NOBODY = 65534
AS_NOBODY = {"user": NOBODY, "group": NOBODY, "extra_groups": [], "cwd": "/",
             "env": {"PATH": "/usr/bin:/bin"}}
PATIENCE = 20  # Seconds; only a failing test waits this long.
LINGER = 0.2  # Seconds to go on listening for a frame that must not come.

BROADCAST = b"\xff" * 6
LABELLED = b"\x88\xb5"
UNKNOWN_TYPE = b"\x12\x34"

_ETH_P_ALL = 3
_SO_RCVBUFFORCE = 33
_SOL_PACKET, _PACKET_AUXDATA, _TP_STATUS_VLAN_VALID = 263, 8, 0x10


def eventually(condition, what=""):
    """Returns the first true value of `condition`."""
    deadline = time.monotonic() + PATIENCE
    while not (value := condition()):
        assert time.monotonic() < deadline, f"waited in vain for {what or condition}"
        time.sleep(0.02)
    return value


def run(*command, **options):
    """Runs a command to its end, whatever its status."""
    return subprocess.run(list(map(str, command)), stdin=subprocess.DEVNULL, capture_output=True,
                          text=True, timeout=3 * PATIENCE, **options)


def keep(stack, process):
    """Ends the process when the test does."""
    stack.enter_context(process)
    stack.callback(process.kill)
    return process


def address(host):
    return f"10.0.0.{host[1:]}"


def mac(host):
    return bytes([2, 0, 0, 0, 0, int(host[1:])])


def marker():
    """Bytes by which a frame can be recognised anywhere, with or without labels."""
    return os.urandom(16).hex().encode() * 2


def epcctl(lab, *arguments):
    return json.loads(lab.attempt("epcctl", *arguments, "--json").stdout)


def graph(lab):
    """The discovered cables, as a sorted list in which a repeated one would show."""
    return sorted(cables_of(epcctl(lab, "topology")))


def cables(*texts):
    """The same from texts such as "s1:9 s2:300"."""
    def end(text):
        name, _, port = text.rpartition(":")
        return name, int(port)

    return sorted(cable(*map(end, text.split())) for text in texts)


def routes(lab, source, target):
    return sorted(path["switches"] for path in epcctl(lab, "path", source, target)["paths"])


def pings(lab, source, target, *options):
    return lab.attempt("epc-lab", "exec", source, "ping", "-c1", "-W2", *options,
                       target).returncode == 0


def icmp_count(net, host, counter):
    names, values = map(str.split, net.run(host, "grep", "^Icmp:", "/proc/net/snmp").splitlines())
    return int(values[names.index(counter)])


def assert_all_pairs_ping(lab, hosts):
    pairs = hosts * (hosts - 1)
    assert lab.pingall() == {"sent": pairs, "received": pairs, "duplicates": 0, "lost": []}


def open_socket(net, node, kind, family=socket.AF_INET):
    handle = net.call(node, lambda: socket.socket(family, kind))
    handle.settimeout(PATIENCE)
    return handle


def send_frames(lab, host, *frames):
    with open_socket(lab, host, socket.SOCK_RAW, socket.AF_PACKET) as handle:
        for frame in frames:
            handle.sendto(frame, (f"{host}-eth0", 0))


def copy_by_tcp(net, source, target, target_address, megabytes):
    """Checks that random data arrives unchanged, and returns the rate in Mbit/s."""
    block = random.Random(megabytes).randbytes(1_000_000)
    sent, received = hashlib.sha256(), hashlib.sha256()

    def send(client):
        for number in range(megabytes):
            data = block[number:] + block[:number]
            sent.update(data)
            client.sendall(data)
        client.shutdown(socket.SHUT_WR)

    with (ThreadPoolExecutor(1) as pool,
          open_socket(net, target, socket.SOCK_STREAM) as listener,
          open_socket(net, source, socket.SOCK_STREAM) as client):
        listener.bind((target_address, 0))
        listener.listen()
        client.connect(listener.getsockname())
        started = time.monotonic()
        sending = pool.submit(send, client)
        with listener.accept()[0] as server:
            server.settimeout(PATIENCE)
            while data := server.recv(1 << 20):
                received.update(data)
                assert time.monotonic() < started + 3 * PATIENCE, "TCP crawls"
        sending.result()
    assert received.digest() == sent.digest()
    return 8 * megabytes / (time.monotonic() - started)


class Sniffer:
    """Collects the frames that arrive at a host's interface, or at any port of any switch."""

    def __init__(self, lab, host=None):
        self._lab = lab
        self._node = host or "s1"
        self._name_part = f"{host}-eth0" if host else "-eth"
        self._seen = []
        self._socket = lab.call(self._node, lambda: socket.socket(
            socket.AF_PACKET, socket.SOCK_RAW, socket.htons(_ETH_P_ALL)))
        self._socket.setsockopt(socket.SOL_SOCKET, _SO_RCVBUFFORCE, 64 << 20)
        self._socket.setsockopt(_SOL_PACKET, _PACKET_AUXDATA, 1)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._socket.close()

    def _drain(self):
        while select.select([self._socket], [], [], 0)[0] and len(self._seen) < 1_000_000:
            frame, ancillary, _, (interface, _, kind, *_) = self._socket.recvmsg(1 << 16, 64)
            if kind != socket.PACKET_OUTGOING and self._name_part in interface:
                self._seen.append((interface, _with_tag(frame, ancillary)))

    def arrivals(self, needle=b""):
        """The interface and bytes of each frame so far that holds `needle`."""
        # Python names a frame's interface by asking the calling thread's namespace.
        self._lab.call(self._node, self._drain)
        return [(interface, frame) for interface, frame in self._seen if needle in frame]

    def frames(self, needle=b""):
        return [frame for _, frame in self.arrivals(needle)]


def _with_tag(frame, ancillary):
    """Puts back the outer VLAN tag, which a packet socket gets apart from the frame."""
    for _, _, data in ancillary:
        status, tci, tpid = struct.unpack("I12xHH", data)
        if status & _TP_STATUS_VLAN_VALID:
            return frame[:12] + struct.pack("!HH", tpid, tci) + frame[12:]
    return frame


def assert_no_storm(lab, host="h1"):
    """A broadcast enters no switch port twice."""
    needle = marker()
    with Sniffer(lab) as ports:
        send_frames(lab, host, BROADCAST + mac(host) + UNKNOWN_TYPE + needle)
        eventually(lambda: ports.frames(needle), "the broadcast")
        time.sleep(LINGER)
        assert set(Counter(port for port, _ in ports.arrivals(needle)).values()) == {1}


class Program:
    """One of EPC's programs, started by a test, with its output in a file."""

    def __init__(self, process, log):
        self.process = process
        self._log = log

    @property
    def output(self):
        return self._log.read_text()

    def says(self, *words):
        """Waits for a line that has all these words."""
        def found():
            return any(all(word in line for word in words) for line in self.output.splitlines())

        eventually(found, f"{words} from {self.process.args[0]}")


class ByHand:
    """Named network namespaces, and programs started in them with no lab and no Mininet."""

    def __init__(self, stack, folder):
        self.folder = folder
        self._stack = stack
        self._namespaces = {}
        self._started = 0

    def namespace(self, node):
        if node not in self._namespaces:
            self._namespaces[node] = Namespace()
            self._stack.callback(self._namespaces[node].close)
        return self._namespaces[node]

    def call(self, node, function):
        return self.namespace(node).call(function)

    def ip(self, node, *commands):
        self.call(node, lambda: run_batch("ip", commands))

    def run(self, node, *command):
        result = self.call(node, lambda: run(*command))
        assert result.returncode == 0, result.stdout + result.stderr
        return result.stdout

    def cable(self, a, b, name, mtu=1500, subnet=None):
        """A veth pair with one name at both ends, and the addresses .1 and .2 of `subnet`."""
        self.ip(a, f"link add name {name} mtu {mtu} type veth peer name {name} mtu {mtu} "
                f"netns {self.namespace(b).path}")
        for number, node in enumerate((a, b), 1):
            addressing = [f"address add {subnet}.{number}/24 dev {name}"] if subnet else []
            self.ip(node, *addressing, f"link set dev {name} up")

    def start(self, node, name, *arguments):
        self._started += 1
        log = self.folder / f"{self._started}.log"
        with open(log, "wb") as output:
            process = self.call(node, lambda: subprocess.Popen(
                [program(name), *map(str, arguments)], stdin=subprocess.DEVNULL, stdout=output,
                stderr=output))
        self._stack.callback(lambda: print(f"{name} on {node}:\n{log.read_text()}"))
        return Program(keep(self._stack, process), log)
