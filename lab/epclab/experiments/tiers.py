"""A table with tiers under the paper's workload: its policies, and its transports."""

import itertools
import json
import socket
import subprocess
import tempfile
import time
from collections.abc import Iterable
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import Any

from ..lab import Lab
from ..programs import program
from .chart import Chart, Settings
from .flood import STAR
from .harness import interleave

PAPER = {  # TCAM hits, RAM hits, misses, swaps and moves.
    "none": (66.3, 1064, 8869.7, 0, 0), "aging": (556.5, 2554, 6889.5, 32.7, 1179.2),
    "counter": (710.4, 3657.6, 5632, 90.2, 5632), "lru": (334.1, 3619.7, 6046.2, 0, 6046.2)}
POLICIES = ("default", *PAPER)
TRANSPORTS = ("rdma", "rpc")
COUNTS = ("fast_hits", "ram_hits", "misses", "swaps", "moves")
PIPELINE = """
tables:
  {name}:
    when: ipv4
    keys: [ipv4.dst]
    size: 1000000
    {tiers}
    actions: {{send: {{parameters: {{port: 8}}, do: output port}}}}
"""
FRAME = bytes.fromhex("020000000002 020000000001 0800 45000014 00000000 40fd0000 0a000001")


def replay(workload: str, *arguments: str) -> str:
    return subprocess.check_output([program("epcctl"), "replay", workload, *arguments], text=True)


def simulate(workload: str, seeds: Iterable[int]) -> list[dict[str, dict[str, float]]]:
    """For each seed, the COUNTS of each policy."""
    return [{row["policy"]: row for row in json.loads(
        replay(workload, "--json", "--seed", str(seed)))["policies"]} for seed in seeds]


def start_switch(stack: ExitStack) -> Lab:
    return stack.enter_context(
        Lab(STAR, "--no-app", "routing", "--hosts", "plain", "--datapath", "user"))


def load(lab: Lab, name: str, tiers: str, n_rules: int) -> None:
    """In place of the table that was there. Flow N has the destination N."""
    with tempfile.TemporaryDirectory() as folder:
        pipeline, rules = Path(folder, "flows.yaml"), Path(folder, "rules")
        pipeline.write_text(PIPELINE.format(name=name, tiers=tiers and f"tiers: {{{tiers}}}"))
        rules.write_text("".join(f"ipv4.dst={flow} do=send port=2\n" for flow in range(n_rules)))
        lab.attempt("epcctl", "pipeline", "load", str(pipeline)).check_returncode()
        lab.attempt("epcctl", "table", "load", name, str(rules)).check_returncode()


def show(lab: Lab, name: str, *options: str) -> Any:
    return json.loads(lab.attempt("epcctl", "table", "show", name, "--json", *options).stdout
                      )["nodes"][0]


def one_at_a_time(lab: Lab, flows: list[int]) -> float:
    """The seconds for all arrivals, each sent when the one before it is through."""
    def open_port(host: str) -> socket.socket:
        handle = socket.socket(socket.AF_PACKET, socket.SOCK_RAW)
        handle.bind((f"{host}-eth0", 0x0800))
        handle.settimeout(5)
        return handle

    with (lab.call("h1", partial(open_port, "h1")) as sender,
          lab.call("h2", partial(open_port, "h2")) as receiver):
        started = time.monotonic()
        for flow in flows:
            sender.send(FRAME + flow.to_bytes(4, "big"))
            receiver.recv(64)
        return time.monotonic() - started


def across_a_switch(pairs: list[tuple[str, str]], rounds: int,
                    seed: int = 0) -> dict[str, list[Any]]:
    """The paper's workload for each policy and transport, with tiers that start empty."""
    flows = list(map(int, replay("paper", "--list", "--seed", str(seed)).split()))
    with ExitStack() as stack:
        lab, numbers = start_switch(stack), itertools.count()

        def measure(policy: str, transport: str) -> Any:
            name = f"flows{next(numbers)}"
            load(lab, name, f"fast: 10, ram: 100, policy: {policy}, transport: {transport}", 1000)
            return {"seconds": one_at_a_time(lab, flows)} | show(lab, name)

        runs = interleave("transports", {", ".join(pair): partial(measure, *pair)
                                         for pair in pairs}, rounds)
    return runs


def _policy_charts(settings: Settings) -> list[Chart]:
    samples = simulate("paper", range(settings.seed, settings.seed + settings.repeats))
    charts = []
    for title, counts in (("Where 10,000 arrivals find their entry", COUNTS[:3]),
                          ("Entries that change their tier", COUNTS[3:])):
        names = {count: count.replace("_", " ").replace("ram", "RAM") for count in counts}
        charts.append(Chart(
            title, "policy", "count", "simulated", "bars",
            note="The paper gives neither its trace nor Aging's initial value. The default policy "
            "is EPC's own.",
            paper={name: {policy: figures[COUNTS.index(count)] for policy, figures in PAPER.items()}
                   for count, name in names.items()}))
        for count, policy in itertools.product(counts, POLICIES):
            charts[-1].add(names[count], policy, [sample[policy][count] for sample in samples])
    return charts


def _transport_charts(settings: Settings) -> list[Chart]:
    policies = ("default", "none", "lru") if settings.quick else POLICIES
    pairs = [*itertools.product(policies, TRANSPORTS), ("none", "rdma_no_install")]
    runs = across_a_switch(pairs, settings.repeats, settings.seed)
    provider = runs["default, rdma"][0]["tiers"]["provider"]
    total = Chart("10,000 frames across a switch, one at a time", "policy", "total time (s)",
                  style="bars", note="The paper proposes this comparison, and has no figures for "
                  f"it. RDMA here runs on libfabric's {provider} provider.")
    misses = Chart("A miss, answered by the server", "policy", "median latency (µs)", style="bars")
    for (policy, transport), tables in zip(pairs, runs.values()):
        total.add(transport, policy, [table["seconds"] for table in tables])
        misses.add(transport, policy,
                   [table["tiers"]["miss_latency_us"]["median"] for table in tables])
    return [total, misses]


def run(settings: Settings) -> list[Chart]:
    return _policy_charts(settings) + _transport_charts(settings)
