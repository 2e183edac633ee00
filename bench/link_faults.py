"""What a cut link and a silent one cost the traffic that crosses them."""

from epclab.experiments.failover import outages
from epclab.experiments.harness import Row


def gaps_ms(is_silent: bool, quick: bool) -> dict[str, list[float]]:
    return {datapath: [outage.gap_ms for outage in runs]
            for datapath, runs in outages(is_silent, 1 if quick else 9).items()}


def cut_link(quick: bool) -> list[Row]:
    return [Row(f"traffic gap at a cut link, controller stopped, {datapath}", gaps, "ms", 10, 1,
                at_most=True) for datapath, gaps in gaps_ms(False, quick).items()]


def silent_link(quick: bool) -> list[Row]:
    return [Row(f"traffic gap until a silent link is found and avoided, {datapath}", gaps, "ms",
                1000, at_most=True) for datapath, gaps in gaps_ms(True, quick).items()]
