"""A network of real agents and unmodified hosts, put together by hand, and VLAN interfaces."""

import select
import socket
import struct
import threading
from pathlib import Path

from epclab.api import Api
from epclab.errors import LabError
from support import eventually, mac, run

_ETH_P_ALL = 3
_SOL_PACKET, _PACKET_AUXDATA, _TP_STATUS_VLAN_VALID = 263, 8, 0x10


def without_ipv6():
    Path("/proc/sys/net/ipv6/conf/default/disable_ipv6").write_text("1")


class Line:
    """Switches s1 to s3 in a row, all of them edges. Hosts have IPv6 off, and so say nothing."""

    def __init__(self, net, datapath):
        self.net = net
        self.api = Api(net.folder)
        self._datapath = datapath
        self._ports = {"s1": ["link1"], "s2": ["link1", "link2"], "s3": ["link2"]}
        net.cable("s1", "s2", "link1")
        net.cable("s2", "s3", "link2")

    def plug(self, host, switch, address=None):
        self.net.call(host, without_ipv6)
        self.net.call(switch, without_ipv6)
        self.net.ip(host, f"link add name {host}-eth0 address {mac(host).hex(':')} type veth "
                    f"peer name to-{host} netns {self.net.namespace(switch).path}",
                    *([f"address add {address} dev {host}-eth0"] if address else []),
                    f"link set dev {host}-eth0 up")
        self._ports[switch].append(f"to-{host}")

    def start_controller(self, *arguments):
        self.controller = self.net.start("controller", "epc-controller", "--run-dir",
                                         self.net.folder, "--set", "routing.edge=all", *arguments)

    def start_switch(self, name):
        self.net.start(name, "epc-agent", "--controller", f"unix:{self.net.folder}/agent.sock",
                       "--name", name, "--dpid", name[1:], "--datapath", self._datapath,
                       *(f"--port={port}" for port in self._ports[name]))

    def start(self, *arguments):
        self.start_controller(*arguments)
        for name in self._ports:
            self.start_switch(name)
        self.await_links(2)

    def await_links(self, count):
        def is_ready():
            try:
                links = self.api.get("topology")["links"]
                return (sum(link["a"][0] == link["b"][0] == "s" for link in links) == count
                        and self.api.get("status")["settled"])
            except LabError:
                return False

        eventually(is_ready, "the links")

    def hosts(self):
        return {host["mac"]: host["ips"] for host in self.api.get("topology")["hosts"]}

    def pings(self, host, target, *options):
        return self.net.call(host, lambda: run("ping", "-c1", "-W5", *options,
                                               target)).returncode == 0


def add_vlan(net, stack, host, vlan):
    """Gives a host the interface `vlan`. Not every kernel can, so a thread moves the tags."""
    net.ip(host, "link add name vlan up type veth peer name tagger", "link set dev tagger up")
    net.run(host, "ethtool", "-K", "vlan", "tx", "off")

    def bound(device):
        handle = stack.enter_context(socket.socket(socket.AF_PACKET, socket.SOCK_RAW, 0))
        handle.setsockopt(_SOL_PACKET, _PACKET_AUXDATA, 1)
        handle.bind((device, _ETH_P_ALL))
        return handle

    wire, inner = net.call(host, lambda: (bound(f"{host}-eth0"), bound("tagger")))
    stop = threading.Event()

    def relay():
        while not stop.is_set():
            for handle in select.select([wire, inner], [], [], 0.05)[0]:
                frame, ((_, _, extra),), _, (_, _, kind, *_) = handle.recvmsg(2048, 64)
                status, tci = struct.unpack("I12xH2x", extra)
                if kind == socket.PACKET_OUTGOING:
                    continue
                if handle is inner:
                    wire.send(frame[:12] + struct.pack("!HH", 0x8100, vlan) + frame[12:])
                elif status & _TP_STATUS_VLAN_VALID and tci == vlan:
                    inner.send(frame)

    thread = threading.Thread(target=relay)
    thread.start()
    stack.callback(thread.join)
    stack.callback(stop.set)
