"""EPC in a Mininet script of your own: a triangle of switches, one side of which is cut.

    sudo PYTHONPATH=build/lib/epc/python /usr/bin/python3 examples/mininet_script.py

Once EPC is installed, PYTHONPATH is not needed.
"""

import subprocess
import sys

from mininet.log import setLogLevel
from mininet.net import Mininet

from epclab.nodes import EpcController, EpcHost, EpcSwitch


def main() -> int:
    setLogLevel("output")
    net = Mininet(switch=EpcSwitch, host=EpcHost, controller=EpcController)
    controller = net.addController("c0")
    switches = [net.addSwitch(f"s{n}") for n in (1, 2, 3)]
    for n, switch in enumerate(switches):
        net.addLink(net.addHost(f"h{n + 1}"), switch)
        net.addLink(switch, switches[n - 1])
    try:
        net.start()
        controller.wait_until_ready()
        subprocess.run(["epcctl", "path", "h1", "h2"], check=True)
        lost = net.pingAll(timeout=2)

        net.configLinkStatus("s1", "s2", "down")
        controller.wait_until_ready()
        subprocess.run(["epcctl", "path", "h1", "h2"], check=True)
        lost += net.pingAll(timeout=2)
    finally:
        net.stop()
    return 1 if lost else 0


if __name__ == "__main__":
    sys.exit(main())
