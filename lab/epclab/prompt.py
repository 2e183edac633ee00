"""Mininet's prompt, at which epcctl and epc-lab are commands too."""

import os
import readline
import subprocess
from contextlib import suppress

from mininet.cli import CLI
from mininet.log import error, setLogLevel

from .daemon import Daemon
from .errors import LabError
from .network import LabNetwork

HISTORY = "~/.mininet_history"


class _Prompt(CLI):
    identchars = CLI.identchars + "-."  # For epc-lab, and for such names of nodes.

    def onecmd(self, line: str) -> bool:
        """Mininet lets a command's exception end the prompt, and with it the network."""
        try:
            return bool(super().onecmd(line))
        except LabError as failure:
            error(f"{failure}\n")
        except Exception as failure:
            error(f"{line.strip()}: {failure!r}\n")
        return False

    def do_dpctl(self, _line: str) -> None:
        """Not here: use `epcctl table`, or for an Open vSwitch `sh ovs-ofctl`."""
        error("use `epcctl table list` and `epcctl table show TABLE`, "
              "or for an Open vSwitch `sh ovs-ofctl`\n")

    def do_switch(self, line: str) -> None:
        """Starts or stops a switch. Usage: switch NAME start|stop"""
        super().do_switch(line)
        # The kernel would go on forwarding without the agent.
        for switch in self.mn.switches:
            if line.split() == [switch.name, "stop"] and isinstance(switch.daemon, Daemon):
                switch.daemon.clear()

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
