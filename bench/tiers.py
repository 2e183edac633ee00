"""`make bench B=tiers`: the policies, the transports, and a million rules behind a small switch."""

import json
import socket
import statistics
import subprocess
import tempfile
import time
from collections import Counter
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import Any

from epclab.driver import Lab
from epclab.harness import Row, interleave, ratios
from epclab.programs import program
from fabric import field_total
from runner import run_benchmark
from traffic import STAR, Traffic, destinations_file

PAPER = {  # TCAM hits, RAM hits, misses, swaps and moves.
    "none": (66.3, 1064, 8869.7, 0, 0), "aging": (556.5, 2554, 6889.5, 32.7, 1179.2),
    "counter": (710.4, 3657.6, 5632, 90.2, 5632), "lru": (334.1, 3619.7, 6046.2, 0, 6046.2)}
COUNTS = ("fast_hits", "ram_hits", "misses", "swaps", "moves")
LAST_OF_CLASS = (300, 600, 800, 900, 999)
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


def policies(quick: bool) -> list[Row]:
    """Each sample is the mean of ten runs, as the paper's figures are."""
    rows = []
    for workload in ("paper", "zipf", "shift", "scan"):
        samples = [{row["policy"]: row for row in json.loads(
            replay(workload, "--json", "--seed", str(seed)))["policies"]}
            for seed in range(1 if quick else 5)]
        misses = {name: [sample[name]["misses"] for sample in samples] for name in samples[0]}
        best = min((statistics.median(misses[name]), name) for name in PAPER)[1]
        rows.append(Row(f"{workload}, simulated: misses of the default against {best}",
                        ratios(misses["default"], misses[best]), "x",
                        0.92 if workload == "paper" else 1.02, at_most=True))
        if workload == "paper":
            rows.append(Row("paper, simulated: against frequency with full history",
                            ratios(misses["default"], misses["full_history"]), "x", goal=1.01,
                            at_most=True))
            print("Simulated, with the paper's figures in brackets: " + ", ".join(COUNTS))
            for name, row in samples[0].items():
                theirs = [f" ({figure})" for figure in PAPER.get(name, ())] or [""] * len(COUNTS)
                print(f"{name:13}", *(f"{row[count]:7}{theirs[place]:9}"
                                      for place, count in enumerate(COUNTS)))
    return rows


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


def scale(quick: bool) -> list[Row]:
    cached = "fast: 1000, ram: 9000"
    with ExitStack() as stack:
        nets = {}
        for name, tiers, n_rules in (("tiers", cached, 10**6), ("flat", "", 10**6),
                                     ("fewer", cached, 10**5)):
            flows = replay("zipf", "--list", "--flows", str(n_rules), "--arrivals", "4000000")
            lab = start_switch(stack)
            load(lab, "flows", tiers, n_rules)
            keys = stack.enter_context(destinations_file(map(int, flows.split())))
            nets[name] = (lab, Traffic(lab, keys, stack))

        def measure(name: str) -> tuple[float, float]:
            lab, traffic = nets[name]
            rate = traffic.rate(64, 1000)
            status = Path(f"/proc/{lab.daemons()['s1']}/status")
            return rate, field_total(status, "VmRSS") * 1024 / 1e6

        runs = interleave("a million rules", {name: partial(measure, name) for name in nets},
                          1 if quick else 7)
        counts = show(nets["tiers"][0], "flows", "--limit", "0")["tiers"]
    rate, memory = ({name: [run[place] for run in runs[name]] for name in runs} for place in (0, 1))
    n_frames = counts["fast"]["hits"] + counts["ram"]["hits"] + counts["misses"]
    return [Row("1,000,000 rules, 10,000 cached: delivered, against all held locally",
                ratios(rate["tiers"], rate["flat"]), "x", 0.5),
            Row("the agent's memory there, against 100,000 rules",
                ratios(memory["tiers"], memory["fewer"]), "x", 1.1, at_most=True),
            Row(f"delivered with tiers, rdma on {counts['provider']}", rate["tiers"], "k/s"),
            Row("delivered with all held locally", rate["flat"], "k/s"),
            Row("frames that missed", [100 * counts["misses"] / n_frames], "%"),
            *(Row(f"the agent's memory: {name}", memory[name], "MB") for name in memory)]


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


def shares(table: Any, tier: str) -> str:
    flows = [int.from_bytes(socket.inet_aton(entry["match"]["ipv4.dst"]), "big")
             for entry in table["entries"] if entry["tier"] == tier]
    classes = Counter(sum(flow > last for last in LAST_OF_CLASS) for flow in flows)
    return "/".join(str(round(100 * classes[number] / (len(flows) or 1))) for number in range(5))


def transports(quick: bool) -> list[Row]:
    """The paper's workload across a real switch, whose tiers start empty."""
    flows = list(map(int, replay("paper", "--list").split()))
    pairs = [(policy, transport) for policy in ("default", *PAPER) for transport in ("rdma", "rpc")]
    with ExitStack() as stack:
        lab = start_switch(stack)
        numbers = iter(range(1000))

        def measure(policy: str, transport: str) -> Any:
            name = f"flows{next(numbers)}"
            load(lab, name, f"fast: 10, ram: 100, policy: {policy}, transport: {transport}", 1000)
            return {"seconds": one_at_a_time(lab, flows)} | show(lab, name)

        runs = interleave("transports", {
            f"{policy}, {transport}": partial(measure, policy, transport)
            for policy, transport in (*pairs, ("none", "rdma_no_install"))}, 1 if quick else 5)
    rows = []
    print("Across a switch: misses, bytes of policy for an entry, and % of each class in each tier")
    for name, tables in runs.items():
        tiers = tables[-1]["tiers"]
        name += f" on {tiers['provider']}" if tiers["provider"] else ""
        n_entries = tiers["fast"]["entries"] + tiers["ram"]["entries"]
        bytes_each = tiers["policy_bytes"] // n_entries if n_entries else 0
        print(f"{name:30}{tiers['misses']:6}{bytes_each:5}"
              f"  fast {shares(tables[-1], 'fast'):16}ram {shares(tables[-1], 'ram')}")
        rows += [Row(f"{name}: total time", [table["seconds"] for table in tables], "s"),
                 *(Row(f"{name}: miss latency, {which}",
                       [table["tiers"]["miss_latency_us"][which] for table in tables], "us")
                   for which in ("median", "p99"))]
    return rows


if __name__ == "__main__":
    run_benchmark(__doc__, [policies, scale, transports])
