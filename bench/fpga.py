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

from epclab.harness import Row, report
from epclab.programs import program

import fpga_cells
from fpga_paper import NODES_AFTER, NODES_BEFORE, PAPER_TABLE, formula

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
        pace = json.loads(output_of(BUILD / "bench/fpga_measure", "pace", BUILD / model, repeats))
        yield Row(f"{name}: bus words a cycle", [pace["words"] / pace["cycles"]], target=1)
        yield Row(f"{name}: stalls", [pace["stalls"]], target=0, at_most=True)
        yield Row(f"{name}: frame bits a cycle", [8 * pace["bytes"] / pace["cycles"]])
        yield Row(f"{name}: latency of 64 bytes", [pace["latency"]], "cycles")


def size_rows() -> Iterator[Row]:
    parser = fpga_cells.read(BUILD / "synth/xc5v/seven_parser.txt")
    name = "seven protocols' parser, 1024 bits, xc5v"
    yield Row(f"{name}: LUTs", [parser.luts], target=10483, at_most=True)
    yield Row(f"{name}: block RAMs", [parser.block_rams], target=22, at_most=True)
    yield Row(f"{name}: flip-flops", [parser.flip_flops])
    yield Row(f"{name}: logic depth", [parser.depth], "cells")

    vector = fpga_cells.read(BUILD / "synth/xc2vp/vector_switch.txt")
    name = "vector switch, 4 ports, xc2vp"
    yield Row(f"{name}: LUTs", [vector.luts], target=2778, at_most=True)
    yield Row(f"{name}: flip-flops", [vector.flip_flops], target=2443, at_most=True)
    yield Row(f"{name}: block RAMs", [vector.block_rams], target=34, at_most=True)
    yield Row(f"{name}: logic depth", [vector.depth], "cells")
    yield Row("vector switch: a frame beyond its bytes",
              [float(output_of(BUILD / "rtl/vector_4").split()[0])], "cycles")


def memory_rows() -> Iterator[Row]:
    """Also prints the paper's table beside the compiler's figures."""
    print("Seven protocols, before / after Map. The paper's columns are its formula's.")
    print(f"{'bus':>5}{'paper RAM bits':>17}{'paper TCAM bytes':>18}{'stages':>9}{'TCAM rows':>11}"
          f"{'RAM bits':>16}{'TCAM bytes':>12}")
    for line in output_of(BUILD / "bench/fpga_measure", "map").splitlines():
        figures = json.loads(line)
        width, before, after = figures["width"], figures["before"], figures["after"]
        paper = list(zip(formula(width, NODES_BEFORE), formula(width, NODES_AFTER)))
        ours = [(before[key] // unit, after[key] // unit)
                for key, unit in (("stages", 1), ("rows", 1), ("ram_bits", 1), ("tcam_bits", 8))]
        print(f"{width:5}" + "".join(f"{f'{first} / {second}':>{room}}" for (first, second), room
                                     in zip(paper + ours, (17, 18, 9, 11, 16, 12))))
        if width in PAPER_TABLE:
            yield Row(f"{width} bits: TCAM that Map saves",
                      [100 * (1 - after["tcam_bits"] / before["tcam_bits"])], "%", PAPER_SAVING)
    print()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, required=True)
    parser.add_argument("--quick", action="store_true")
    options = parser.parse_args()
    report([*pace_rows(1 if options.quick else 16), *size_rows(), *memory_rows()], options.out)


if __name__ == "__main__":
    main()
