"""Mininet's prompt, at which epcctl and epc-lab are commands too."""

import os
import re
import readline
import shlex
import subprocess
from contextlib import suppress

from mininet.cli import CLI
from mininet.log import error, setLogLevel

from .backend import LINK_STATES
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

    def do_link(self, line: str) -> None:
        """Cuts or restores the links between two nodes. Usage: link A B up|down"""
        words = shlex.split(line)
        if len(words) == 3 and words[2] in LINK_STATES:
            self.mn.configLinkStatus(*words)
        else:
            error("write: link A B up|down|blackhole, with quotes around a name that has spaces\n")

    def default(self, line: str) -> None:
        """As Mininet's, but a name may be in quotes, and only a host's stands for an address."""
        first = re.match(r"""\s*(?:"([^"]*)"|'([^']*)'|(\S*))""", line)
        assert first
        name, command = "".join(filter(None, first.groups())), line[first.end():].strip()
        if name == "epc-lab":
            subprocess.call(line, shell=True)
        elif name in self.mn and command:
            self.mn[name].sendCmd(" ".join(map(self._address_or_word, command.split(" "))))
            self.waitForNode(self.mn[name])
        else:
            super().default(line)

    def _address_or_word(self, word: str) -> str:
        is_host = word in self.mn and not word.isdecimal() and self.mn[word] in self.mn.hosts
        return str(is_host and self.mn[word].defaultIntf().updateIP() or word)


def interact(net: LabNetwork) -> None:
    """Returns when the user leaves. The calling thread stays among the switches, for `sh`."""
    net.fabric.enter()
    setLogLevel("output")
    _Prompt(net)
    with suppress(OSError):  # Mininet leaves this to atexit, which a forked process skips.
        readline.write_history_file(os.path.expanduser(HISTORY))
