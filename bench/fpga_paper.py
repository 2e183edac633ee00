"""The memory that the EPC paper gives for its parser: its formula, and its table."""

import math

HEADER_BITS = 8 * 78
PROTOCOLS = 7
TYPE_BYTES = 5
NODES_BEFORE, NODES_AFTER = 41, 23

# Bits of RAM before and after Map, by bus width.
PAPER_TABLE = {64: (7596, 6228), 256: (16528, 11632), 512: (28898, 19358), 1024: (49972, 31180),
               2048: (99206, 61946)}


def formula(width: int, nodes: int) -> tuple[int, int]:
    """Bits of RAM and bytes of TCAM. The paper prints a floor, but its table needs the ceiling."""
    stages = math.ceil(HEADER_BITS / width)
    offsets = 2 * int(math.log2(width)) * nodes
    return offsets + nodes * width + PROTOCOLS * width * stages, nodes * TYPE_BYTES
