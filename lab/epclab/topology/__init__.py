"""Turns the argument of --topo into a Topology."""

import os
from pathlib import Path

from ..errors import LabError
from .generators import GENERATORS, generate, usage
from .model import MAX_NODES, Topology

MAX_FILE_BYTES = 16 << 20


def load(spec: str, seed: int = 0, max_nodes: int = MAX_NODES) -> Topology:
    """Reads a SPEC: a generator with its arguments, or a file."""
    if spec.partition(",")[0].strip() in GENERATORS and not os.path.isfile(spec):
        return generate(spec, seed, max_nodes)
    if not os.path.exists(spec):
        raise LabError(f"'{spec}' is neither a topology nor a file; use "
                       f"{', '.join(map(usage, GENERATORS))} or FILE.yaml", "bad_topology")
    from .yamlfile import read_yaml  # Importing PyYAML would slow every other start.
    return read_yaml(spec, _contents(spec), max_nodes)


def short_name(spec: str) -> str:
    """A word for the topology, to name its lab."""
    return Path(spec.partition(",")[0]).stem


def _contents(path: str) -> bytes:
    try:
        with open(path, "rb") as file:
            data = file.read(MAX_FILE_BYTES + 1)
    except OSError as error:
        raise LabError(f"{path}: {error.strerror}", "bad_topology") from None
    if len(data) > MAX_FILE_BYTES:
        raise LabError(f"{path}: a topology file may have {MAX_FILE_BYTES >> 20} MB at most",
                       "bad_topology")
    return data
