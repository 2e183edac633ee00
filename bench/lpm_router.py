"""The router's parts of the lpm benchmark: frames across veths, and frames from memory."""

import gzip
import random
import socket
import statistics
import subprocess
from collections import defaultdict
from contextlib import ExitStack
from functools import partial
from typing import IO

from epclab.driver import Lab
from epclab.harness import Row, interleave, ratios, wait_for_quiet
from peers import Peer
from router import TABLE
from runner import built
from traffic import STAR, Traffic, destinations_file

N_DESTINATIONS = 1 << 21
SINK = "10.0.0.2"
SIZES = (64, 128, 256, 512, 1024, 1500)
OURS = {
    "ebpf": ("--datapath", "ebpf"),
    "user, no threads": ("--datapath", "user"),
    "user, 1 thread": ("--threads", "1"),
    "user, 2 threads": ("--threads", "2"),
    "user, 2 threads, shared tables": ("--threads", "2", "--tables", "shared"),
    "user, 1 thread, AF_XDP": ("--threads", "1", "--io", "xdp"),
}
# With RPS the kernel forwards on the second core, as our first thread does, and not in the sender.
STEERED = "RPS"


def routed_addresses(prefixes: list[str]) -> list[int]:
    """Each is a random one in a random route."""
    chooser = random.Random(1)
    routes = [(int.from_bytes(socket.inet_aton(address), "big"), 32 - int(length))
              for address, length in (prefix.split("/") for prefix in prefixes)]
    return [first | chooser.getrandbits(bits)
            for first, bits in chooser.choices(routes, k=N_DESTINATIONS)]


def start_ours(arguments: tuple[str, ...], keys: IO[bytes], stack: ExitStack) -> Traffic:
    lab = stack.enter_context(Lab(STAR, "--app", "router", "--hosts", "plain", *arguments))
    lab.do("pingall")
    lab.attempt("epcctl", "route", "load", str(TABLE), "--via", SINK).check_returncode()
    return Traffic(lab, keys, stack)


def start_linux(prefixes: list[str], keys: IO[bytes], stack: ExitStack) -> Traffic:
    peer = Peer(STAR)
    peer.run("s1", "sysctl", "-qw", "net.ipv4.ip_forward=1", "net.ipv4.conf.all.rp_filter=0",
             "net.ipv4.conf.s1-eth1.rp_filter=0")
    peer.batch("s1", ["link set dev s1-eth1 address 0e:00:00:00:00:01",
                      "address add 10.255.0.1/8 dev s1-eth2", "route add 10.0.0.1 dev s1-eth1",
                      *(f"route add {prefix} via {SINK}" for prefix in prefixes)])
    return Traffic(peer, keys, stack)


def packets(quick: bool) -> list[Row]:
    with gzip.open(TABLE, "rt") as lines:
        prefixes = [line.split()[0] for line in lines if line[0] != ";"]
    with ExitStack() as stack, destinations_file(routed_addresses(prefixes)) as keys:
        routers = {name: start_ours(arguments, keys, stack) for name, arguments in OURS.items()}
        routers["Linux"] = start_linux(prefixes, keys, stack)
        rates = {name: router.rate for name, router in routers.items()}
        rates |= {f"{name}, {STEERED}": partial(routers[name].rate, is_steered=True)
                  for name in ("ebpf", "Linux")}

        def measure(names: list[str], size: int, rounds: int) -> dict[str, list[float]]:
            return interleave(f"{size} bytes", {name: partial(rates[name], size, 500)
                                                for name in names}, 1 if quick else rounds)

        small = measure(list(rates), SIZES[0], 7)
        ours = max(OURS, key=lambda name: statistics.median(small[name]))
        steered = f"Linux, {STEERED}"
        rows = [Row(f"64-byte packets, {ours} against Linux", ratios(small[ours], small["Linux"]),
                    "x", 1.5, 2.9),
                Row(f"the same against {steered}", ratios(small[ours], small[steered]), "x"),
                Row("offered to ours", routers[ours].offered, "k/s"),
                *(Row(f"64-byte packets, {name}", small[name], "k/s") for name in rates)]
        for size in SIZES[1:]:
            larger = measure([ours, "Linux", steered], size, 3)
            rows += [Row(f"{size}-byte packets, {name}", larger[name], "k/s") for name in larger]
    return rows


def pipeline(quick: bool) -> list[Row]:
    wait_for_quiet()
    samples = defaultdict(list)
    for line in subprocess.check_output([built("lpm_router"), "1" if quick else "7"],
                                        text=True).splitlines():
        what, value = line.split("\t")
        samples[what].append(float(value))
    names = {"lookups": "bare lookups", "pipeline": "the pipeline on one core",
             "copies": "on two, with a copy each", "shared": "on two, with shared tables"}
    return [Row("the router's pipeline against bare lookups, routed keys",
                ratios(samples["routed pipeline"], samples["routed lookups"]), "x", 0.05, 0.1),
            *(Row(f"{kind} keys, {name}", samples[f"{kind} {what}"], "M/s")
              for kind in ("routed", "repeating") for what, name in names.items())]
