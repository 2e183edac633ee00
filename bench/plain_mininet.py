"""Builds a SPEC with Mininet alone, prints a line, and exits. Run it in private namespaces.

The switches are Mininet's bare Switch, which runs nothing: no real switch starts faster.
"""

import os
import sys

from mininet.net import Mininet
from mininet.node import Switch

from epclab import topology


def main(spec: str) -> None:
    wanted = topology.load(spec)
    Mininet.inited = True  # Or it would raise sysctls of the whole machine.
    net = Mininet(switch=Switch, controller=None)
    for name in wanted.switches:
        net.addSwitch(name)
    for name in wanted.hosts:
        net.addHost(name)
    for a, b, *_ in wanted.links:
        net.addLink(a.node, b.node, a.port, b.port)
    net.build()
    print("built", flush=True)
    os._exit(0)  # The namespaces take the network with them.


if __name__ == "__main__":
    main(sys.argv[1])
