"""Mininet's prompt, at which epcctl and epc-lab are commands too."""

import os
import readline
import subprocess
from contextlib import suppress

from mininet.cli import CLI
from mininet.log import setLogLevel

from .network import LabNetwork

HISTORY = "~/.mininet_history"


class _Prompt(CLI):
    identchars = CLI.identchars + "-."  # For epc-lab, and for such names of nodes.

    def do_epcctl(self, line: str) -> None:
        """Ask the controller. Usage: epcctl topology|path|stats|--help"""
        subprocess.call(f"epcctl {line}", shell=True)

    def default(self, line: str) -> None:
        if line.split()[0] == "epc-lab":
            subprocess.call(line, shell=True)
        else:
            super().default(line)


def interact(net: LabNetwork) -> None:
    """Returns when the user leaves. The calling thread stays among the switches, for `sh`."""
    net.fabric.enter()
    setLogLevel("output")
    _Prompt(net)
    with suppress(OSError):  # Mininet leaves this to atexit, which a forked process skips.
        readline.write_history_file(os.path.expanduser(HISTORY))
