"""What a cut link and a silent one cost the traffic that crosses them."""

import os
import signal
import time
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial

from epclab.driver import Lab
from epclab.harness import Row, interleave
from epclab.stream import Stream

DATAPATHS = ("ebpf", "user")
RING = "ring,5"
LINK = ("s1", "s2")  # On the only shortest path from h1 to h3.
CALM_SECONDS = 1.5  # For the agents to begin watching.


@contextmanager
def stopped(pid: int) -> Iterator[None]:
    os.kill(pid, signal.SIGSTOP)
    try:
        yield
    finally:
        os.kill(pid, signal.SIGCONT)


def gap_ms(datapath: str, fault: str) -> float:
    """Each round has a new network, because a link that fails again and again is damped."""
    with Lab(RING, "--datapath", datapath) as lab:
        controller = lab.daemons()["controller"]
        time.sleep(CALM_SECONDS)
        with Stream(lab, "h1", "h3", "10.0.0.3") as stream:
            if fault == "down":
                with stopped(controller):
                    lab.do("link", *LINK, fault)
                    stream.wait()
            else:
                lab.do("link", *LINK, fault)
                stream.wait()
        return 1000 * stream.gap_seconds


def gaps_ms(fault: str, quick: bool) -> dict[str, list[float]]:
    return interleave(f"link {fault}", {datapath: partial(gap_ms, datapath, fault)
                                        for datapath in DATAPATHS}, 1 if quick else 9)


def silent_link(quick: bool) -> list[Row]:
    return [Row(f"traffic gap until a silent link is found and avoided, {datapath}", gaps, "ms",
                1000, at_most=True) for datapath, gaps in gaps_ms("blackhole", quick).items()]
