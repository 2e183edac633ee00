"""The command line that all benchmarks share."""

import argparse
import os
import sys
from collections.abc import Callable, Sequence
from pathlib import Path

from epclab.experiments.harness import Row, report
from epclab.programs import program


def built(name: str) -> Path:
    """A program that the benchmark's makefile has built."""
    return Path(program("epcctl")).parents[1] / "bench" / name


def run_benchmark(description: str, parts: Sequence[Callable[[bool], list[Row]]]) -> None:
    """Each part is told whether to be quick."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--out", type=Path, required=True, help="the JSON file to write")
    parser.add_argument("--quick", action="store_true", help="one short round of each")
    parser.add_argument("--only", choices=[part.__name__ for part in parts], help="one part alone")
    options = parser.parse_args()
    if os.geteuid() != 0:
        sys.exit("the benchmark needs root; run `sudo make bench`")
    report([row for part in parts if options.only in (None, part.__name__)
            for row in part(options.quick)], options.out)
