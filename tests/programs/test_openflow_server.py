"""The OpenFlow server and the learning of hosts, against stand-ins for switches."""

import random
import socket
import struct
import time
from contextlib import suppress

import pytest
from scapy.layers.dhcp import BOOTP, DHCP
from scapy.layers.inet import IP, UDP
from scapy.layers.inet6 import ICMPv6ND_NA, ICMPv6ND_NS, IPv6
from scapy.layers.l2 import ARP, Dot1Q, Ether

from peers import PATIENCE, eventually, run

HELLO, ERROR, ECHO, ECHO_REPLY, FEATURES = 0, 1, 2, 3, 5
PACKET_IN, FLOW_REMOVED, PORT_STATUS, PACKET_OUT, FLOW_MOD = range(10, 15)
MULTIPART, BARRIER = 18, 20
EVERYONE = "ff:ff:ff:ff:ff:ff"
LLDP = b"\x88\xcc"


def mac(number):
    return (0x020000000000 + number).to_bytes(6, "big").hex(":")


def data(source, target):
    return bytes(Ether(src=mac(source), dst=mac(target), type=0x1234)) + bytes(46)


def interface(dpid, number):
    """The number of the MAC address that a switch's port has itself."""
    return 1 << 32 | dpid % 256 << 24 | number % 2**24


def port(number, name=b"eth", down=False, dpid=1):
    address = bytes.fromhex(mac(interface(dpid, number)).replace(":", ""))
    return struct.pack("!I4x6s2x16sII24x", number, address, name, 0, down)


class Switch:
    def __init__(self, stack, path):
        self.socket = stack.enter_context(socket.socket(socket.AF_UNIX))
        self.socket.settimeout(PATIENCE)
        self.socket.connect(str(path))
        self._input = stack.enter_context(self.socket.makefile("rb"))
        self.received = []

    def send(self, kind, body=b"", xid=0, version=4):
        self.socket.sendall(struct.pack("!BBHI", version, kind, 8 + len(body), xid) + body)

    def until(self, wanted):
        """The version, xid and body of the next message of this type."""
        while header := self._input.read(8):
            version, kind, size, xid = struct.unpack("!BBHI", header)
            self.received.append((kind, self._input.read(size - 8)))
            if kind == ECHO:
                self.last_echo = xid
            if kind == BARRIER:
                self.send(BARRIER + 1, xid=xid)
            if kind == wanted:
                return version, xid, self.received[-1][1]
        raise ConnectionResetError

    def greet(self, dpid, ports, name=b"None"):
        """It has no groups, and describes each port in a part of its own."""
        self.send(HELLO, version=6)
        self.send(FEATURES + 1, struct.pack("!Q16x", dpid), self.until(FEATURES)[1])
        local = port(0xfffffffe, b"br%d" % (dpid % 1000))
        described = [port(number, dpid=dpid) for number in ports]
        for parts in ([struct.pack("800x256s", name)], [], [b""], [*described, local]):
            _, xid, request = self.until(MULTIPART)
            if not parts:
                self.send(ERROR, struct.pack("!HH", 1, 2), xid)
            for left, part in zip(range(len(parts), 0, -1), parts):
                self.send(MULTIPART + 1, request[:2] + struct.pack("!H4x", left > 1) + part, xid)
        return self

    def packet_in(self, number, frame):
        frame = bytes(frame)
        self.send(PACKET_IN, struct.pack("!IH10xHHII6x", 2**32 - 1, len(frame), 1, 12, 0x80000004,
                                         number) + frame)

    def answers(self):
        """All that it has been sent since the last call, probes aside."""
        self.send(ECHO, b"mark")
        assert self.until(ECHO_REPLY)[2] == b"mark"
        messages, self.received = self.received[:-1], []
        return [(kind, body) for kind, body in messages if LLDP not in body]

    def probe_from(self, number):
        while True:
            body = self.until(PACKET_OUT)[2]
            if body[20:24] == struct.pack("!I", number) and body[44:46] == LLDP:
                return body[32:]


@pytest.fixture
def serve(start_controller, stack, tmp_path):
    def start(*arguments):
        door = tmp_path / "openflow.sock"
        controller = start_controller("--app", "hop_by_hop", "--openflow", door, *arguments)

        def join(*identity):
            switch = Switch(stack, door).greet(*identity)
            switch.until(BARRIER)
            eventually(lambda: controller.ctl("status")["settled"])
            return switch

        controller.dial = lambda: Switch(stack, door)
        controller.add_switch = join
        return controller

    return start


def hosts(controller):
    return {host["name"]: host["ips"] for host in controller.ctl("topology")["hosts"]}


def links(controller):
    return sorted(" ".join(sorted(f"{link[end]}:{link[end + '_port']}" for end in "ab"))
                  for link in controller.ctl("topology")["links"])


@pytest.mark.parametrize("version, elements, named", [
    (1, b"", "OpenFlow 1.0,"),
    (6, struct.pack("!HHI", 1, 8, 0b1100010), "OpenFlow 1.0, 1.4, 1.5,")])
def test_a_switch_of_another_version_is_told_so(serve, version, elements, named):
    controller = serve()
    switch = controller.dial()
    switch.send(HELLO, elements, version=version)
    told_in, _, body = switch.until(ERROR)
    assert told_in == min(version, 4)
    assert body == bytes(4) + b"this controller speaks only OpenFlow 1.3"
    controller.says(named)
    with pytest.raises(ConnectionResetError):
        switch.until(None)


def test_the_hello_has_no_byte_that_mininet_takes_for_its_own(serve):
    assert serve().dial().until(HELLO) == (4, 0, b"")


def test_names_dpids_and_a_duplicate(serve):
    controller = serve()
    first = controller.add_switch(2**64 - 2, [1], "Zürich".encode())
    controller.add_switch(2, [1], "Zürich".encode())
    controller.dial().greet(2**64 - 2, [1])
    controller.says("dpid fffffffffffffffe, which the connected switch Zürich already has")
    first.answers()
    assert {each["name"]: (each["dpid"], each["entries"])
            for each in controller.ctl("topology")["switches"]} == {
        "Zürich": ("fffffffffffffffe", 2), "br2": ("0000000000000002", 2)}
    controller.dial().greet(3, range(1, 256))
    with suppress(OSError):
        controller.dial().greet(4, range(1, 257))
    controller.says("more than 255 ports")


def test_hosts_are_learned_from_arp_nd_dhcp_and_data(serve):
    controller = serve(*(f"--host-name={mac(n)}=h{n}" for n in range(1, 6)))
    switch = controller.add_switch(1, [9, 300])

    def says(number, payload):
        switch.packet_in(9, Ether(src=mac(number), dst=EVERYONE) / payload)

    def dhcp(kind, address):
        return (IP(src="10.0.0.1", dst="255.255.255.255") / UDP(sport=67, dport=68)
                / BOOTP(op=2, yiaddr=address, chaddr=bytes.fromhex(mac(3).replace(":", "")))
                / DHCP(options=[("lease_time", 5), ("message-type", kind), "end"]))

    says(1, Dot1Q(vlan=5) / ARP(hwsrc=mac(1), psrc="10.0.0.1", pdst="10.0.0.9"))
    says(1, IP(src="192.0.2.1", dst="10.0.0.9"))  # As a router.
    says(2, IPv6(src="::", dst="ff02::1") / ICMPv6ND_NS(tgt="2001:db8::9"))
    says(2, IPv6(src="fe80::2", dst="ff02::1") / ICMPv6ND_NA(tgt="2001:db8::2"))
    says(3, IP(src="0.0.0.0", dst="255.255.255.255") / UDP(sport=68, dport=67))
    says(3, ARP(hwsrc=mac(3), psrc="0.0.0.0", pdst="10.0.0.3"))
    says(1, dhcp("offer", "10.0.0.33"))
    says(1, dhcp("ack", "10.0.0.3"))
    says(4, IP(src="10.0.0.4", dst="10.0.0.9"))
    switch.packet_in(9, Ether(src=EVERYONE, dst=EVERYONE, type=0x1234))
    switch.answers()
    expected = {"h1": ["10.0.0.1"], "h2": ["2001:db8::9", "2001:db8::2"], "h3": ["10.0.0.3"],
                "h4": ["10.0.0.4"]}
    assert hosts(controller) == expected
    assert links(controller) == [f"br1:9 h{n}:0" for n in range(1, 5)]
    says(5, ARP(hwsrc=mac(5), psrc="10.0.0.4", pdst="10.0.0.4"))
    switch.answers()
    assert hosts(controller) == expected | {"h4": [], "h5": ["10.0.0.4"]}


def test_a_host_moves_to_a_new_port_with_one_frame_and_one_event(serve):
    controller = serve(f"--host-name={mac(1)}=h1", f"--host-name={mac(2)}=h2")
    switch = controller.add_switch(1, [1, 2])
    switch.packet_in(1, data(1, 2))
    switch.packet_in(2, data(2, 1))
    switch.send(PORT_STATUS, struct.pack("B7x", 1) + port(1))
    switch.answers()
    assert links(controller) == ["br1:2 h2:0"]
    assert controller.ctl("topology")["switches"][0]["entries"] == 2
    switch.send(PORT_STATUS, bytes(8) + port(70000))
    switch.packet_in(70000, data(1, 2) + b"again")
    eventually(lambda: links(controller) == ["br1:2 h2:0", "br1:70000 h1:0"])
    assert controller.ctl("stats")["events"]["host_move"] == 1
    assert controller.ctl("path", "h2", "h1")["paths"][0]["ports"] == [70000]


def test_a_broadcast_that_waited_for_its_port_reaches_the_others(serve):
    switch = serve("--set", "openflow.discovery=false").dial().greet(1, [1, 2, 3])
    switch.packet_in(1, Ether(src=mac(1), dst=EVERYONE, type=0x1234))
    body = switch.until(PACKET_OUT)[2]
    assert (body[23], body[39]) == (2, 3)


def test_arp_goes_to_the_owner_and_at_the_third_try_to_all(serve):
    switch = serve().add_switch(1, [1, 2, 3])

    def outputs_for(number, target):
        switch.packet_in(number, Ether(src=mac(number), dst=EVERYONE)
                         / ARP(hwsrc=mac(number), psrc=f"10.0.0.{number}", pdst=target))
        [body] = [body for kind, body in switch.answers() if kind == PACKET_OUT]
        return list(body[23:16 + body[9]:16])

    assert outputs_for(2, "10.0.0.2") == [1, 3]
    assert [outputs_for(1, "10.0.0.2") for _ in range(3)] == [[2], [2], [2, 3]]


def test_a_silent_host_ages_out(serve):
    controller = serve("--set", "hosts.age_seconds=2")
    switch = controller.add_switch(1, [1, 2])
    switch.packet_in(1, data(1, 9))
    assert PACKET_OUT in dict(switch.answers())

    def only_the_talker_is_left():
        switch.packet_in(2, data(2, 9))
        switch.answers()
        return list(hosts(controller)) == [mac(2)]

    eventually(only_the_talker_is_left)


def test_a_flooding_host_is_limited_on_its_own_port(serve):
    controller = serve("--set", "openflow.packet_in_rate=20", "--set", "hosts.per_port=10")
    switch = controller.add_switch(1, [1, 2, 3])
    for number in range(100, 1100):
        switch.packet_in(1, data(number, 9))
    switch.packet_in(2, data(2, 9))
    switch.answers()
    switch.packet_in(3, data(3, 2))
    assert [kind for kind, _ in switch.answers()] == [FLOW_MOD, PACKET_OUT]
    assert len(hosts(controller)) == 12
    assert controller.ctl("stats")["openflow"]["dropped_over_rate"] > 500
    controller.says("br1:1 sends more than 20 packet-ins a second")
    controller.says("br1:1 has 10 hosts")


def test_expired_refused_and_deleted_flows(serve):
    controller = serve()
    switch = controller.add_switch(1, [1, 2])
    switch.packet_in(1, data(1, 2))
    switch.answers()

    def flow_mods(ask=True):
        if ask:
            switch.packet_in(2, data(2, 1))
        return [body for kind, body in switch.answers() if kind == FLOW_MOD]

    def remove(reason):
        switch.send(FLOW_REMOVED, flow[:8] + struct.pack("!HB29xHH4x", 1, reason, 1, 4))

    [flow] = flow_mods()
    assert flow_mods() == []
    remove(0)
    assert (flow_mods(ask=False), flow_mods()) == ([], [flow])
    remove(2)
    assert flow_mods(ask=False) == [flow]
    switch.send(ERROR, struct.pack("!HHBB6x", 5, 1, 4, FLOW_MOD) + flow[:56])
    controller.says("refuses a flow_mod from hop_by_hop: the flow-mod failed: the table is full")
    assert flow_mods() == [flow]


def test_h4_probes_make_a_link_only_live_and_not_between_hosts(serve):
    controller = serve("--set", "openflow.probe_ms=600000")
    one, two = controller.add_switch(1, [1, 2]), controller.add_switch(2, [1, 2])
    to_host, to_switch = one.probe_from(1), one.probe_from(2)
    one.packet_in(1, data(1, 9))
    one.answers()
    two.packet_in(1, data(2, 9))
    two.answers()
    before = links(controller)

    two.packet_in(1, to_host)
    two.packet_in(2, to_switch[:-3] + bytes([to_switch[-3] ^ 1, 0, 0]))
    two.packet_in(2, to_switch)
    back = two.probe_from(2)
    assert links(controller) == before
    one.packet_in(2, back)
    one.answers()
    for switch in (one, two):
        switch.packet_in(1, to_switch)
        switch.packet_in(1, back)
        switch.answers()
    assert links(controller) == sorted([*before, "br1:2 br2:2"])
    assert controller.ctl("stats")["openflow"]["dropped_bad_probe"] == 6


def hear(switch, number, source):
    switch.packet_in(number, data(source, 9) + b"%d" % number)
    switch.answers()


@pytest.mark.parametrize("at_one, at_two, is_linked", [
    pytest.param(interface(2, 1), interface(1, 1), True, id="the two ends' own interfaces"),
    pytest.param(interface(2, 2), 4, True, id="another port's interface"),
    pytest.param(1, 2, True, id="floods that came back"),
    pytest.param(interface(1, 1), interface(2, 1), False, id="hosts on internal ports")])
def test_a_late_probe_tells_hosts_from_what_a_cable_brings(serve, at_one, at_two, is_linked):
    controller = serve("--set", "openflow.probe_ms=600000")
    one, two = controller.add_switch(1, [1, 2, 3]), controller.add_switch(2, [1, 2, 3])
    probe = one.probe_from(1)
    hear(two, 3, 1)
    hear(one, 3, 2)
    hear(one, 1, at_one)
    hear(two, 1, at_two)
    assert {f"{mac(at_one)}:0 br1:1", f"{mac(at_two)}:0 br2:1"} <= set(links(controller))

    two.packet_in(1, probe)
    two.send(ECHO)
    two.until(ECHO_REPLY)
    for kind, body in two.received:
        if kind == PACKET_OUT and body[44:46] == LLDP:
            one.packet_in(1, body[32:])
    one.answers()
    assert ("br1:1 br2:1" in links(controller)) == is_linked
    if is_linked:
        assert set(hosts(controller)) <= {mac(1), mac(2), mac(4)}


def test_a_half_answered_probe_is_repeated_before_the_port_takes_hosts(serve):
    switch = serve("--set", "openflow.probe_ms=600000").add_switch(1, [1, 2])

    def probes_before_a_frame_is_let_in():
        for down in (True, False):
            switch.send(PORT_STATUS, struct.pack("B7x", 2) + port(1, down=down))
        switch.packet_in(1, data(1, 9))
        count = 0
        while (body := switch.until(PACKET_OUT)[2])[44:46] == LLDP:
            if body[23] == 1:
                count += 1
                switch.packet_in(2, body[32:])
        return count

    # A try in which this process answers too late has fewer.
    eventually(lambda: probes_before_a_frame_is_let_in() == 6)


def test_hosts_that_moved_long_ago_cannot_make_a_link(serve):
    controller = serve("--set", "openflow.probe_ms=10")
    switch = controller.add_switch(1, [1, 2, 3])
    if ECHO not in dict(switch.received):
        switch.until(ECHO)
    for number, source in ((3, 1), (3, 2), (1, 1), (2, 2)):
        hear(switch, number, source)
    assert controller.ctl("stats")["events"]["host_move"] == 2
    for _ in range(12):
        switch.send(ECHO_REPLY, xid=switch.last_echo)
        probe = switch.probe_from(1)
        switch.until(ECHO)
    switch.packet_in(2, probe)
    switch.answers()
    assert controller.ctl("stats")["openflow"]["dropped_bad_probe"] == 1


def test_a_link_is_not_blamed_for_a_switch_that_is_behind(serve):
    controller = serve("--set", "openflow.probe_ms=10")
    switch = controller.add_switch(1, [1, 2])
    if ECHO not in dict(switch.received):
        switch.until(ECHO)
    for out, into in ((1, 2), (2, 1)):
        switch.send(ECHO)
        switch.until(ECHO_REPLY)
        switch.packet_in(into, [body[32:] for kind, body in switch.received
                                if kind == PACKET_OUT and body[23] == out][-1])
    eventually(lambda: links(controller))
    time.sleep(0.2)  # Twenty periods.
    assert links(controller) == ["br1:1 br1:2"]
    for _ in range(4):
        switch.send(ECHO_REPLY, xid=switch.last_echo)
        switch.until(ECHO)
    assert links(controller) == []


def test_garbage_ends_only_its_own_connection(serve):
    controller = serve("--set", "openflow.discovery=false")
    bystander = controller.add_switch(1, [1])
    generator = random.Random(1)
    for dpid in range(2, 60):
        switch = controller.dial().greet(dpid, [1, 2])
        with suppress(OSError):
            for _ in range(20):
                switch.packet_in(1, generator.randbytes(generator.randrange(60)))
                switch.send(generator.randrange(24), generator.randbytes(generator.randrange(99)))
            switch.socket.shutdown(socket.SHUT_RDWR)
    controller.says("a malformed")
    bystander.answers()


@pytest.mark.parametrize("arguments, message", [
    ("--openflow 0.0.0.0:6653", "write tls:0.0.0.0:6653, or tcp:0.0.0.0:6653"),
    ("--openflow tls:127.0.0.1:6653", "TLS needs --certs"),
    ("--openflow 6653", "write HOST:PORT"),
    ("--host-name h1=02:00:00:00:00:01", "'h1' is not a MAC address"),
    ("--set openflow.packet_in_rate=0", "not a whole number from 1"),
])
def test_bad_options(arguments, message):
    result = run("epc-controller", "--check", *arguments.split())
    assert result.returncode == 1 and message in result.stderr
