"""What it costs when the edge switches add and remove the labels, in place of the hosts."""

from contextlib import ExitStack
from functools import partial

from epclab import Lab
from epclab.experiments.harness import Row, interleave, ratios
from fabric import LINE, tcp_gigabits
from runner import run_benchmark

KINDS = ("plain", "agent")


def plain_hosts(quick: bool) -> list[Row]:
    with ExitStack() as stack:
        labs = {kind: stack.enter_context(Lab(LINE, "--datapath", "ebpf", "--hosts", kind))
                for kind in KINDS}
        rates = interleave("TCP", {kind: partial(tcp_gigabits, lab, 1)
                                   for kind, lab in labs.items()}, 1 if quick else 15)
    what = f"TCP over {LINE}"
    return [Row(f"{what} with plain hosts, against agent hosts",
                ratios(rates["plain"], rates["agent"]), "x", 0.9),
            *(Row(f"{what}, {kind} hosts", rates[kind], "Gbit/s") for kind in KINDS)]


if __name__ == "__main__":
    run_benchmark(__doc__, [plain_hosts])
