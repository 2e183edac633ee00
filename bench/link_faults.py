"""What a cut link and a silent one cost the traffic that crosses them."""

import time
from contextlib import nullcontext
from functools import partial

from epclab.driver import Lab
from epclab.harness import Row, interleave
from epclab.stream import Stream

DATAPATHS = ("ebpf", "user")
RING = "ring,5"
LINK = ("s1", "s2")  # On the only shortest path from h1 to h3.
CALM_SECONDS = 1.5  # For the agents to begin watching.


def gap_ms(datapath: str, fault: str) -> float:
    """Each round has a new network, because a link that fails again and again is damped."""
    with Lab(RING, "--datapath", datapath) as lab:
        time.sleep(CALM_SECONDS)
        with (Stream(lab, "h1", "h3", "10.0.0.3") as stream,
              lab.frozen("controller") if fault == "down" else nullcontext()):
            lab.do("link", *LINK, fault)
            stream.wait()
        return 1000 * stream.gap_seconds


def gaps_ms(fault: str, quick: bool) -> dict[str, list[float]]:
    return interleave(f"link {fault}", {datapath: partial(gap_ms, datapath, fault)
                                        for datapath in DATAPATHS}, 1 if quick else 9)


def cut_link(quick: bool) -> list[Row]:
    return [Row(f"traffic gap at a cut link, controller stopped, {datapath}", gaps, "ms", 10, 1,
                at_most=True) for datapath, gaps in gaps_ms("down", quick).items()]


def silent_link(quick: bool) -> list[Row]:
    return [Row(f"traffic gap until a silent link is found and avoided, {datapath}", gaps, "ms",
                1000, at_most=True) for datapath, gaps in gaps_ms("blackhole", quick).items()]
