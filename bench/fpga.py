"""make bench B=fpga: the circuit's pace in cycles, its size, and what Map saves.

Cycles are Verilator's and sizes are those of yosys, so each figure is the same in every run. None
is a clock rate: nothing here places, routes or analyses timing.
"""

import argparse
import json
import subprocess
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from epclab.experiments.harness import Row, report
from epclab.experiments.parser import (PAPER_RAM_BITS, SEVEN, memory_by_width, size_parser,
                                       size_vector_switch)
from epclab.programs import program

BUILD = Path(program("epcctl")).parents[1]
MODELS = {"64 bits": "rtl/64.so", "256 bits, one of two lanes": "rtl/256.so",
          "1024 bits": "lib/epc/fpga/core.so", "2048 bits": "rtl/2048.so",
          "1024 bits, seven protocols' parser": "rtl/seven.so"}
PAPER_SAVING = 44


def output_of(*command: Any) -> str:
    return subprocess.run(list(map(str, command)), check=True, text=True,
                          stdout=subprocess.PIPE).stdout


def pace_rows(repeats: int) -> Iterator[Row]:
    for name, model in MODELS.items():
        pace = json.loads(output_of(BUILD / "bench/fpga_pace", BUILD / model, repeats))
        yield Row(f"{name}: bus words a cycle", [pace["words"] / pace["cycles"]], target=1)
        yield Row(f"{name}: stalls", [pace["stalls"]], target=0, at_most=True)
        yield Row(f"{name}: frame bits a cycle", [8 * pace["bytes"] / pace["cycles"]])
        yield Row(f"{name}: latency of 64 bytes", [pace["latency"]], "cycles")


def size_rows() -> Iterator[Row]:
    parser = size_parser(SEVEN)
    name = "seven protocols' parser, 1024 bits, xc5v"
    yield Row(f"{name}: LUTs", [parser.luts], target=10483, at_most=True)
    yield Row(f"{name}: block RAMs", [parser.block_rams], target=22, at_most=True)
    yield Row(f"{name}: flip-flops", [parser.flip_flops])
    yield Row(f"{name}: logic depth", [parser.depth], "cells")

    vector = size_vector_switch()
    name = "vector switch, 4 ports, xc2vp"
    yield Row(f"{name}: LUTs", [vector.luts], target=2778, at_most=True)
    yield Row(f"{name}: flip-flops", [vector.flip_flops], target=2443, at_most=True)
    yield Row(f"{name}: block RAMs", [vector.block_rams], target=34, at_most=True)
    yield Row(f"{name}: logic depth", [vector.depth], "cells")
    yield Row("vector switch: a frame beyond its bytes",
              [float(output_of(BUILD / "rtl/vector_4").split()[0])], "cycles")


def memory_rows() -> Iterator[Row]:
    for width, figures in memory_by_width().items():
        for when in ("before", "after") if width in PAPER_RAM_BITS["before Map"] else ():
            yield Row(f"{width} bits: RAM {when} Map", [figures[when]["ram_bits"]], "bits")
            yield Row(f"{width} bits: TCAM {when} Map", [figures[when]["tcam_bits"] // 8], "bytes")
        saving = 100 * (1 - figures["after"]["tcam_bits"] / figures["before"]["tcam_bits"])
        yield Row(f"{width} bits: TCAM that Map saves", [saving], "%", PAPER_SAVING)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, required=True)
    parser.add_argument("--quick", action="store_true")
    options = parser.parse_args()
    report([*pace_rows(1 if options.quick else 16), *size_rows(), *memory_rows()], options.out)


if __name__ == "__main__":
    main()
