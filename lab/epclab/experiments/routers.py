"""Routers with a full Internet table between two hosts: EPC's, and Linux's own."""

import gzip
import random
import socket
from collections.abc import Callable, Mapping
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import IO

from ..errors import say
from ..lab import Lab
from .flood import STAR, Flood, destinations_file
from .peer import Peer

TABLE = Path("/usr/lib/python3/dist-packages/data/ipasn_20140513.dat.gz")  # python3-pyasn's.
N_DESTINATIONS = 1 << 21
SINK = "10.0.0.2"
SIZES = (64, 128, 256, 512, 1024, 1500)
# With RPS the kernel forwards on the second core, as our first thread does, and not in the sender.
STEERED = "RPS"


def routed_addresses(prefixes: list[str], seed: int) -> list[int]:
    """Each is a random one in a random route."""
    chooser = random.Random(seed)
    routes = [(int.from_bytes(socket.inet_aton(address), "big"), 32 - int(length))
              for address, length in (prefix.split("/") for prefix in prefixes)]
    return [first | chooser.getrandbits(bits)
            for first, bits in chooser.choices(routes, k=N_DESTINATIONS)]


def start_ours(arguments: tuple[str, ...], keys: IO[bytes], stack: ExitStack) -> Flood:
    lab = stack.enter_context(Lab(STAR, "--app", "router", "--hosts", "plain", *arguments))
    lab.do("pingall")
    lab.attempt("epcctl", "route", "load", str(TABLE), "--via", SINK).check_returncode()
    return Flood(lab, keys, stack)


def start_linux(prefixes: list[str], keys: IO[bytes], stack: ExitStack) -> Flood:
    peer = Peer(STAR)
    peer.run("s1", "sysctl", "-qw", "net.ipv4.ip_forward=1", "net.ipv4.conf.all.rp_filter=0",
             "net.ipv4.conf.s1-eth1.rp_filter=0")
    peer.batch("s1", ["link set dev s1-eth1 address 0e:00:00:00:00:01",
                      "address add 10.255.0.1/8 dev s1-eth2", "route add 10.0.0.1 dev s1-eth1",
                      *(f"route add {prefix} via {SINK}" for prefix in prefixes)])
    return Flood(peer, keys, stack)


def start_routers(ours: Mapping[str, tuple[str, ...]], stack: ExitStack, seed: int = 1
                  ) -> tuple[dict[str, Flood], dict[str, Callable[[int, int], float]]]:
    """The floods through ours, by the lab's arguments, and through Linux; and each one's rate()."""
    with gzip.open(TABLE, "rt") as lines:
        prefixes = [line.split()[0] for line in lines if line[0] != ";"]
    say(f"loading {len(prefixes):,} routes into {len(ours) + 1} routers")
    keys = stack.enter_context(destinations_file(routed_addresses(prefixes, seed)))
    routers = {name: start_ours(arguments, keys, stack) for name, arguments in ours.items()}
    routers["Linux"] = start_linux(prefixes, keys, stack)
    rates: dict[str, Callable[[int, int], float]] = {
        name: router.rate for name, router in routers.items()}
    rates[f"Linux, {STEERED}"] = partial(routers["Linux"].rate, is_steered=True)
    return routers, rates
