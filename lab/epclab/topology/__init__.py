"""Turns the argument of --topo into a Topology."""

import os
from pathlib import Path

from ..errors import LabError
from .generators import GENERATORS, generate, usage
from .model import Topology, Wishes

__all__ = ["Topology", "Wishes", "load", "short_name"]


def load(spec: str, wishes: Wishes = Wishes()) -> Topology:
    """Reads a SPEC: a generator with its arguments, a file, or a script with its arguments."""
    if spec.partition(",")[0].strip() in GENERATORS and not os.path.isfile(spec):
        return generate(spec, wishes)
    from .files import read_file, read_script  # Their parsers would slow every other start.
    script, suffix, arguments = spec.partition(".py,")
    if suffix and not os.path.exists(spec):
        return read_script(script + ".py", arguments, wishes)
    if not os.path.exists(spec):
        raise LabError(f"'{spec}' is neither a topology nor a file; use "
                       f"{', '.join(map(usage, GENERATORS))} or FILE", "bad_topology")
    return read_file(spec, wishes)


def short_name(spec: str) -> str:
    """A word for the topology, to name its lab."""
    return Path(spec.partition(",")[0]).stem
