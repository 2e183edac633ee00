"""Sizes parts of the circuit with yosys. `make synth` prints its own reports with this."""

import hashlib
import os
import re
import subprocess
import sys
import tempfile
from dataclasses import dataclass
from pathlib import Path

from ..errors import LabError, say
from ..programs import LIBRARY

# How many LUTs each cell takes. A memory made of LUTs counts as those.
_LUTS = {r"LUT\d|INV|SRL.*|RAM16X1S|RAM32X1S|RAM64X1S": 1, r"RAM(16|32|64)X1D|RAM128X1S": 2,
         r"RAM(32|64)M|RAM128X1D|RAM256X1S": 4,
         r"RAM32M16|RAM64M8|RAM256X1D|RAM512X1S|RAM32X16DR8|RAM64X8SW": 8}
# In a Virtex-II, a LUT holds 16 bits.
_SMALL_LUTS = {"RAM32X1S": 2, "RAM32X1D": 4, "RAM64X1S": 4, "RAM64X1D": 8, "RAM128X1S": 8}
# In blocks as each family's data sheet counts them: 18 Kbit in a Virtex-II, and later 36 Kbit.
_BLOCKS = {r"RAMB16.*|RAMB36.*": 1.0, r"RAMB18.*": 0.5}
_FREE = r"CARRY\d|MUXCY|XORCY|MUXF\d|MULT_AND"


@dataclass
class Cells:
    luts: int = 0
    flip_flops: int = 0
    block_rams: float = 0
    depth: int = 0  # Cells on the longest path, carry cells among them.

    def add(self, family: str, cell: str, count: int) -> None:
        luts = [size for pattern, size in _LUTS.items() if re.fullmatch(pattern, cell)]
        blocks = [size for pattern, size in _BLOCKS.items() if re.fullmatch(pattern, cell)]
        if luts:
            self.luts += count * (_SMALL_LUTS.get(cell, luts[0]) if family == "xc2vp" else luts[0])
        elif blocks:
            self.block_rams += count * blocks[0]
        elif cell.startswith("FD"):
            self.flip_flops += count
        elif not re.fullmatch(_FREE, cell):
            raise ValueError(f"no size is known for the cell {cell}")


def read(report: Path) -> Cells:
    """The report's folder is named after the family."""
    listing, _, path = report.read_text().partition("Number of cells:")[2].partition("(length=")
    cells = Cells(depth=int(path.partition(")")[0]))
    for cell, count in re.findall(r"^ {5}(\S+) +(\d+)$", listing, re.MULTILINE):
        cells.add(report.parent.name, cell, int(count))
    return cells


def synthesize(family: str, top: str, **parameters: int) -> Cells:
    """It takes minutes and always gives the same, so the report is kept in the user's cache."""
    words = [family, top, *(f"{name}={value}" for name, value in sorted(parameters.items()))]
    digest = hashlib.sha256(subprocess.check_output(["yosys", "-V"]) + " ".join(words).encode())
    for source in sorted(filter(Path.is_file, LIBRARY.glob("rtl/**/*"))):
        digest.update(source.read_bytes())
    cache = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache")
    report = cache / "epc/synth" / family / f"{digest.hexdigest()[:32]}.txt"
    if not report.exists():
        say(f"yosys: {' '.join(words)}")
        report.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(prefix="epc-synth-") as folder:
            done = subprocess.run(["rtl/synth", f"{folder}/report", *words], cwd=LIBRARY,
                                  stdin=subprocess.DEVNULL, capture_output=True, text=True)
            if done.returncode:
                raise LabError(f"yosys cannot size {top}: {' '.join(done.stderr.split())}")
            unfinished = report.with_suffix(f".{os.getpid()}")
            unfinished.write_bytes(Path(folder, "report").read_bytes())
            unfinished.rename(report)
    return read(report)


def main() -> None:
    print(f"{'family':8}{'part':16}{'LUTs':>9}{'flip-flops':>12}{'block RAMs':>12}{'depth':>7}")
    for report in map(Path, sys.argv[1:]):
        cells = read(report)
        print(f"{report.parent.name:8}{report.stem:16}{cells.luts:9,}{cells.flip_flops:12,}"
              f"{cells.block_rams:12g}{cells.depth:7}")


if __name__ == "__main__":
    main()
