"""CPL's lookups by the length of its first level, and the router's forwarding beside Linux's."""

import os
import statistics
import subprocess
import tempfile
from collections import defaultdict
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import NamedTuple

from ..errors import LabError, say
from ..programs import LIBRARY
from .chart import Chart, Settings
from .harness import interleave, wait_for_quiet
from .routers import SIZES, start_routers

FIR_LENS = (8, 12, 14, 16, 17, 18, 20, 22, 24)
ROUTERS = {"EPC, user thread": ("--threads", "1", "--io", "xdp"),
           "EPC, ebpf": ("--datapath", "ebpf")}
KINDS = ("random", "routed", "repeating")
NEXT_HOPS = 64

Samples = dict[str, list[float]]


class Effort(NamedTuple):
    runs: int  # Each loads the tables anew, and so meets other physical pages.
    rounds: int


class Setting(NamedTuple):
    title: str
    key_bits: int = 32
    scale: int = 1
    hops: int = NEXT_HOPS  # With 0, each route has a value of its own.
    burst: int = 64
    pages: str = "huge"


def time_lookups(effort: Effort, setting: Setting, rivals: list[str],
                 program: Path = LIBRARY / "bench/lpm_lookups") -> dict[str, Samples]:
    """The rivals take turns inside the program. One that cannot run here gives no samples."""
    results: dict[str, Samples] = defaultdict(lambda: defaultdict(list))
    for run in range(effort.runs):
        say(f"{setting.title}: run {run + 1} of {effort.runs}")
        wait_for_quiet()
        arguments = [setting.key_bits, setting.scale, setting.hops, setting.burst, effort.rounds,
                     setting.pages, *(reversed(rivals) if run % 2 else rivals)]
        with tempfile.TemporaryDirectory() as folder:  # Or DPDK makes one under /var/run.
            done = subprocess.run([program, *map(str, arguments)], text=True,
                                  stdout=subprocess.PIPE,
                                  env={**os.environ, "RUNTIME_DIRECTORY": folder})
        if done.returncode:
            raise LabError(f"{setting.title}: the measurement failed")
        for line in done.stdout.splitlines():
            rival, what, value = line.split("\t")
            results[rival][what].append(float(value))
    for samples in results.values():
        for what in ("rate", "latency"):
            by_round = zip(*(samples[f"{kind} {what}"] for kind in KINDS))
            samples[what] = [statistics.geometric_mean(values) for values in by_round]
    return dict(results)


def _lookup_charts(repeats: int) -> list[Chart]:
    rates = Chart("Lookups in a full IPv4 table, one core", "fir_len (bits)",
                  "million lookups a second")
    memory = Chart("Memory that lookups read", "fir_len (bits)", "MB")
    results = time_lookups(Effort(1, repeats), Setting("fir_len"),
                           [f"cpl:best:{length}" for length in FIR_LENS])
    for length, samples in zip(FIR_LENS, results.values()):
        for kind in KINDS:
            rates.add(f"{kind} keys", length, samples[f"{kind} rate"])
        memory.add("CPL", length, [size / 1e6 for size in samples["lookup bytes"]])
    return [rates, memory]


def _forwarding_charts(settings: Settings) -> list[Chart]:
    packets = Chart("Forwarding over veths", "frame size (bytes)", "thousand frames a second",
                    log="x", note="The sender takes one core. Linux and ebpf forward on that same "
                    "core; a user thread, and Linux with RPS, on another.")
    bits = Chart("Forwarding over veths, in bits", "frame size (bytes)", "Mbit/s", log="xy",
                 paper={"EPC, user thread": {64: 520}, "Linux": {64: 180}},
                 note="The paper's links are gigabit Ethernet, which it fills from 128 bytes, and "
                 "Linux from 512.")
    with ExitStack() as stack:
        _, rates = start_routers(ROUTERS, stack, settings.seed)
        for size in SIZES:
            rivals = {name: partial(rate, size, 250 if settings.quick else 500)
                      for name, rate in rates.items()}
            for name, samples in interleave(f"{size} bytes", rivals, settings.repeats).items():
                packets.add(name, size, samples)
                bits.add(name, size, [8 * size * rate / 1000 for rate in samples])
    return [packets, bits]


def run(settings: Settings) -> list[Chart]:
    return _lookup_charts(settings.repeats) + _forwarding_charts(settings)
