"""What a new flow costs with vector addresses, and with a flow in every switch on its way."""

import itertools
import json
import socket
import statistics
import tempfile
import time
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path

from epclab.driver import Lab
from epclab.harness import Row, interleave, ratios
from epclab.messages import cost_of_a_flow

RIVALS = {"SCOF": ("--edge", "ovs"), "hop by hop": ("--switches", "ovs")}
DELAY_LENGTH = 9
FLOWS_PER_ROUND = 25
PAUSE_SECONDS = 0.01  # For Open vSwitch to finish with what came before.
WAIT_SECONDS = 5
ETHERTYPE = 0x1234
H2 = bytes.fromhex("020000000002")


@contextmanager
def chains(lengths: Sequence[int], arguments: Sequence[str]) -> Iterator[Lab]:
    """Separate chains of switches. The first has h1 and h2 at its ends, the next h3 and h4."""
    numbers = itertools.count(1)
    lines = [[f"h{2 * place + 1}", *(f"s{next(numbers)}" for _ in range(length)),
              f"h{2 * place + 2}"] for place, length in enumerate(lengths)]
    with tempfile.TemporaryDirectory(prefix="epc-bench-") as folder:
        path = Path(folder, "chains.yaml")
        path.write_text(json.dumps({
            "switches": [switch for line in lines for switch in line[1:-1]],
            "hosts": [host for line in lines for host in (line[0], line[-1])],
            "links": [link for line in lines for link in itertools.pairwise(line)]}, indent=1))
        with Lab(path, *arguments) as lab:
            yield lab


def messages(quick: bool) -> list[Row]:
    lengths = range(3, 14, 10 if quick else 2)
    rows = []
    for name, arguments in RIVALS.items():
        with chains(lengths, arguments) as lab:
            for place, length in enumerate(lengths):
                source, target = 2 * place + 1, 2 * place + 2
                cost = cost_of_a_flow(lab, f"h{source}", f"h{target}", f"10.0.0.{target}")
                barriers = cost.pop("BARRIER_REQUEST", 0)
                what = f"for a new flow over {length} switches, {name}"
                rows += [Row(f"messages {what}", [cost.total()], at_most=True,
                             target=4 if name == "SCOF" else length + 2),
                         Row(f"barriers {what}", [barriers])]
    return rows


def first_frame_ms(lab: Lab, sources: Iterator[int]) -> float:
    """The median from h1 to h2. Each flow is from a new address, which has announced itself."""
    def open_socket(host: str) -> socket.socket:
        return lab.call(host, lambda: socket.socket(socket.AF_PACKET, socket.SOCK_RAW,
                                                    socket.htons(ETHERTYPE)))

    def cross(destination: bytes, source: bytes) -> float:
        time.sleep(PAUSE_SECONDS)
        started = time.perf_counter()
        sender.send(destination + source + ETHERTYPE.to_bytes(2, "big") + bytes(46))
        receiver.recv(1)
        return 1000 * (time.perf_counter() - started)

    with open_socket("h1") as sender, open_socket("h2") as receiver:
        lab.call("h1", partial(sender.bind, ("h1-eth0", 0)))
        receiver.settimeout(WAIT_SECONDS)
        delays = []
        for number in itertools.islice(sources, FLOWS_PER_ROUND):
            source = number.to_bytes(6, "big")
            cross(b"\xff" * 6, source)
            delays.append(cross(H2, source))
    return statistics.median(delays)


def first_packet(quick: bool) -> list[Row]:
    with ExitStack() as stack:
        labs = {name: stack.enter_context(chains([DELAY_LENGTH], arguments))
                for name, arguments in RIVALS.items()}
        delays = interleave("first packets", {
            name: partial(first_frame_ms, lab, itertools.count(6 << 40))
            for name, lab in labs.items()}, 1 if quick else 9)
    what = f"first-packet delay of a new flow over {DELAY_LENGTH} switches"
    return [Row(f"{what}, against hop by hop", ratios(*delays.values()), "x", 1, at_most=True),
            *(Row(f"{what}, {name}", samples, "ms") for name, samples in delays.items())]
