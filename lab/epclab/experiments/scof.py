"""What a new flow costs with vector addresses, and with a flow in every switch on its way."""

import itertools
import socket
import statistics
import time
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from functools import partial

from ..errors import say
from ..lab import Lab
from .chart import Chart, Settings
from .harness import interleave
from .messages import cost_of_a_flow
from .networks import chains, lab_of

RIVALS = {"SCOF": ("--edge", "ovs"), "hop by hop": ("--switches", "ovs")}
FLOWS_PER_ROUND = 25
PAUSE_SECONDS = 0.01  # For Open vSwitch to finish with what came before.
WAIT_SECONDS = 5
ETHERTYPE = 0x1234


def count_messages(rival: str, lengths: Sequence[int]) -> dict[int, Counter[str]]:
    """By the switches on the flow's path, and by type."""
    with lab_of(chains(lengths), *RIVALS[rival]) as lab:
        return {length: cost_of_a_flow(lab, f"h{2 * n - 1}", f"h{2 * n}", lab.address(f"h{2 * n}"))
                for n, length in enumerate(lengths, 1)}


def _first_frame_ms(lab: Lab, sources: Iterator[int]) -> float:
    """The median from h1 to h2. Each flow is from a new address, which has announced itself."""
    def open_socket(host: str) -> socket.socket:
        handle = socket.socket(socket.AF_PACKET, socket.SOCK_RAW)
        handle.bind((f"{host}-eth0", ETHERTYPE))
        return handle

    def cross(destination: bytes, source: bytes) -> float:
        time.sleep(PAUSE_SECONDS)
        started = time.perf_counter()
        sender.send(destination + source + ETHERTYPE.to_bytes(2, "big") + bytes(46))
        receiver.recv(1)
        return 1000 * (time.perf_counter() - started)

    with ExitStack() as stack:
        sender, receiver = (stack.enter_context(lab.call(host, partial(open_socket, host)))
                            for host in ("h1", "h2"))
        receiver.settimeout(WAIT_SECONDS)
        delays = []
        for number in itertools.islice(sources, FLOWS_PER_ROUND):
            source = number.to_bytes(6, "big")
            cross(b"\xff" * 6, source)
            delays.append(cross(receiver.getsockname()[4], source))
    return statistics.median(delays)


def first_packet_ms(length: int, rounds: int) -> dict[str, list[float]]:
    with ExitStack() as stack:
        labs = {name: stack.enter_context(lab_of(chains([length]), *arguments))
                for name, arguments in RIVALS.items()}
        delays = interleave(f"first packets, {length} switches", {
            name: partial(_first_frame_ms, lab, itertools.count(6 << 40))
            for name, lab in labs.items()}, rounds)
    return delays


def run(settings: Settings) -> list[Chart]:
    lengths = range(3, 14, 5 if settings.quick else 2)
    messages = Chart("Control messages for a new flow", "switches on the path", "messages",
                     paper={"SCOF": dict.fromkeys(lengths, 4),
                            "hop by hop": {length: length + 2 for length in lengths}},
                     note="Counted in Open vSwitch's own log, without barriers, as in the paper.")
    delays = Chart("Delay of a new flow's first packet", "switches on the path", "delay (ms)")
    for number, name in itertools.product(range(settings.repeats), RIVALS):
        say(f"messages, {name}: round {number + 1} of {settings.repeats}")
        for length, cost in count_messages(name, lengths).items():
            messages.add(name, length, [cost.total() - cost["BARRIER_REQUEST"]])
    for length in lengths:
        for name, samples in first_packet_ms(length, settings.repeats).items():
            delays.add(name, length, samples)
    return [messages, delays]
