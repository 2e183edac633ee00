"""The parser's memory before and after Map, and the circuit's size."""

import json
import os
import subprocess
from concurrent.futures import ThreadPoolExecutor
from typing import Any

from ..programs import LIBRARY
from .chart import Chart, Settings, X
from .synthesis import Cells, synthesize

# The EPC paper's, by the width of the bus.
PAPER_RAM_BITS: dict[str, dict[X, float]] = {
    "before Map": {64: 7596, 256: 16528, 512: 28898, 1024: 49972, 2048: 99206},
    "after Map": {64: 6228, 256: 11632, 512: 19358, 1024: 31180, 2048: 61946}}
PAPER_TCAM_BYTES = {"before Map": 205, "after Map": 115}
# The SCOF paper's: LUTs, flip-flops and block RAMs.
VECTOR, LOOKUP = "vector switch, whole", "table switch, one lookup"
PAPER_CELLS = {VECTOR: (2778, 2443, 34), LOOKUP: (10721, 7578, 18)}

# It holds the paper's seven protocols.
SEVEN = {"LANES": 1, "DATA_WIDTH": 1024, "HEAD_BYTES": 128, "STAGES": 3, "FIELDS": 4, "HEADERS": 3,
         "ROWS": 32, "TYPES": 8, "SLOTS": 16, "KEPT": 8}
SMALLEST = SEVEN | {"DATA_WIDTH": 64, "HEAD_BYTES": 64, "STAGES": 1, "FIELDS": 2, "HEADERS": 1,
                    "ROWS": 8, "TYPES": 2, "KEPT": 2}
FULL = {"DATA_WIDTH": (64, 256, 512, 1024), "STAGES": (1, 2, 3, 4), "LANES": (1, 2)}
QUICK = {"DATA_WIDTH": (64, 128, 512), "STAGES": (1, 2, 3), "LANES": (1, 2)}
LABELS = {"DATA_WIDTH": "bus width (bits)", "STAGES": "parse stages", "LANES": "lanes"}
FULL_LOOKUP = {"HEAD_BYTES": 64, "PORTS": 5, "TCAM_ROWS": 32}
QUICK_LOOKUP = FULL_LOOKUP | {"FIELDS": 1, "TCAM_ROWS": 8, "EXACT_ROWS": 64, "RECORDS": 64}


def memory_by_width() -> dict[int, dict[str, Any]]:
    """`before` and `after`, each with `stages`, `rows`, `ram_bits` and `tcam_bits`."""
    lines = subprocess.check_output([LIBRARY / "bench/parser_memory"], text=True).splitlines()
    return {figures["width"]: figures for figures in map(json.loads, lines)}


def size_parser(parameters: dict[str, int]) -> Cells:
    return synthesize("xc5v", "epc_parser_lanes", **parameters)


def size_vector_switch() -> Cells:
    return synthesize("xc2vp", "epc_vector_switch")


def _memory_charts() -> list[Chart]:
    widths = memory_by_width()
    ram = Chart("Seven protocols: RAM", LABELS["DATA_WIDTH"], "bits", "compiled", log="xy",
                paper=PAPER_RAM_BITS,
                note="The paper keeps a mask as wide as the bus for each node, and EPC offsets.")
    tcam = Chart("Seven protocols: TCAM", LABELS["DATA_WIDTH"], "bytes", "compiled", log="x",
                 paper={name: dict.fromkeys(PAPER_RAM_BITS[name], size)
                        for name, size in PAPER_TCAM_BYTES.items()})
    for width, figures in widths.items():
        for when in ("before", "after"):
            ram.add(f"{when} Map", width, [figures[when]["ram_bits"]])
            tcam.add(f"{when} Map", width, [figures[when]["tcam_bits"] // 8])
    return [ram, tcam]


def _sweep_charts(name: str, varied: str, sizes: dict[int, Cells]) -> list[Chart]:
    charts = [Chart(f"{name} on a Virtex-5", LABELS[varied], unit, "synthesized",
                    log="x" if varied == "DATA_WIDTH" else "",
                    note="The paper's takes under 7% of a TX240T: 10,483 LUTs and 22 block RAMs.")
              for unit in ("LUTs", "block RAMs of 36 Kbit")]
    for value, cells in sizes.items():
        charts[0].add("EPC", value, [cells.luts])
        charts[1].add("EPC", value, [cells.block_rams])
    return charts


def _switch_chart(sizes: dict[str, Cells], lookup: dict[str, int]) -> Chart:
    resources = ("LUTs", "flip-flops", "block RAMs")
    chart = Chart("Vector switch and table switch on a Virtex-II Pro", "resource", "cells used",
                  "synthesized", "bars", "y",
                  f"The lookup has {lookup['TCAM_ROWS']} rows of TCAM, and is one part of a stage. "
                  "The paper's is that of its OpenFlow switch.",
                  paper={name: dict(zip(resources, PAPER_CELLS[name])) for name in sizes})
    for name, cells in sizes.items():
        for resource, count in zip(resources, (cells.luts, cells.flip_flops, cells.block_rams)):
            chart.add(name, resource, [count])
    return chart


def run(settings: Settings) -> list[Chart]:
    name, usual, sweeps, lookup = (
        ("The smallest parser", SMALLEST, QUICK, QUICK_LOOKUP) if settings.quick
        else ("The parser for seven protocols", SEVEN, FULL, FULL_LOOKUP))
    with ThreadPoolExecutor(len(os.sched_getaffinity(0))) as pool:
        table = pool.submit(synthesize, "xc2vp", "epc_lookup", **lookup)
        vector, middle = pool.submit(size_vector_switch), pool.submit(size_parser, usual)
        parsers = {varied: {value: middle if value == usual[varied]
                            else pool.submit(size_parser, usual | {varied: value})
                            for value in values} for varied, values in sweeps.items()}
    pairs = [_sweep_charts(name, varied, {value: job.result() for value, job in jobs.items()})
             for varied, jobs in parsers.items()]
    return [*_memory_charts(),
            _switch_chart({VECTOR: vector.result(), LOOKUP: table.result()}, lookup),
            *(chart for kind in zip(*pairs) for chart in kind)]
