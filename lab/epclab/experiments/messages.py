"""Counts the OpenFlow messages that a new flow costs, as Open vSwitch itself logs them."""

import re
import socket
import time
from collections import Counter

from ..lab import Lab

WAIT_SECONDS = 20
POLL_SECONDS = 0.02
DISCARD_PORT = 9

# Probes, ARP and the hosts' own IPv6 chatter are no part of the flow.
_OF_THE_FLOW = re.compile(r"\nudp,|OFPT_FLOW_MOD|OFPT_GROUP_MOD|OFPT_BARRIER_REQUEST")


def cost_of_a_flow(lab: Lab, source: str, target: str, address: str) -> Counter[str]:
    """The messages by type, such as FLOW_MOD, for a first datagram to `target` at `address`."""
    def open_socket(host: str) -> socket.socket:
        return lab.call(host, lambda: socket.socket(type=socket.SOCK_DGRAM))

    log = lab.run_dir / "ovs-vswitchd.log"
    for command in ("vlog/disable-rate-limit vconn", "vlog/set vconn:console:dbg"):
        lab.run(source, "ovs-appctl", *command.split())
    start = log.stat().st_size
    with open_socket(source) as sender, open_socket(target) as receiver:
        receiver.settimeout(WAIT_SECONDS)
        receiver.bind(("", DISCARD_PORT))
        sender.sendto(b"first", (address, DISCARD_PORT))
        receiver.recv(1)
    deadline = time.monotonic() + WAIT_SECONDS
    while not lab.api.get("status")["settled"] and time.monotonic() < deadline:
        time.sleep(POLL_SECONDS)
    lab.run(source, "ovs-appctl", "vlog/set", "vconn:console:info")
    records = log.read_bytes()[start:].decode().split("|vconn|")
    return Counter(re.findall(r"OFPT_(\w+)", record)[0] for record in records
                   if _OF_THE_FLOW.search(record))
