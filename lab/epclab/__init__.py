"""EPC's lab: emulated networks of epc-agent and epc-host under one controller.

A script takes `Lab`, `Stream` and `LabError` from here, and a Mininet script its classes from
`epclab.nodes`. The other modules are the lab's own, and may change.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from .errors import LabError
    from .lab import Lab
    from .stream import Stream

__all__ = ["Lab", "LabError", "Stream"]
_HOMES = {"Lab": ".lab", "LabError": ".errors", "Stream": ".stream"}


def __getattr__(name: str) -> Any:
    """Imports on demand, so that the commands that only talk to a running lab start quickly."""
    if name not in _HOMES:
        raise AttributeError(f"epclab has no {name!r}")
    return getattr(import_module(_HOMES[name], __name__), name)
