"""The pipelines in examples/, each on the network that its first lines name."""

import socket
import struct
import time

import pytest
from support import (BROADCAST, EXAMPLES, LINGER, Sniffer, address, assert_all_pairs_ping,
                     copy_by_tcp, epcctl, eventually, mac, marker, open_socket, pings, send_frames)

NDN = b"\x86\x24"
INTEREST, DATA, NAME, COMPONENT, NONCE, CONTENT = 5, 6, 7, 8, 10, 21


@pytest.fixture
def example(start_lab):
    def start(name, topo, *arguments):
        return start_lab(topo, "--pipeline", str(EXAMPLES / f"{name}.yaml"), *arguments)

    return start


def drops(lab, reason):
    return epcctl(lab, "stats")["drops"].get(reason, 0)


def send_datagram(lab, source, target, data, port=9):
    with open_socket(lab, source, socket.SOCK_DGRAM) as handle:
        handle.bind(("", port))
        handle.sendto(data, (address(target), port))


def behind_labels(frame):
    """The ethertype in the label header, and what follows that header."""
    return frame[18:20], frame[14 + (frame[15] + 9 & ~3):]


def follow_datagram(lab):
    """Checks that a datagram reaches h16 as h1 sent it. Gives that, and its form on each link."""
    needle = marker()
    assert pings(lab, "h1", address("h16"))
    with Sniffer(lab) as switches, Sniffer(lab, "h16") as receiver:
        send_datagram(lab, "h1", "h16", needle)
        arrived = eventually(lambda: receiver.frames(needle))[0]
        hops = [(port, frame) for port, frame in switches.arrivals(needle)
                if frame[6:12] == mac("h1")]
    sent = hops[0][1]
    assert arrived == sent[:12] + b"".join(behind_labels(sent))
    return arrived, [(port, *behind_labels(frame)) for port, frame in hops[1:]]


def assert_ordinary_traffic_works(lab):
    assert_all_pairs_ping(lab, 16)
    assert pings(lab, "h1", address("h16"), "-M", "do", "-s", "1472")
    copy_by_tcp(lab, "h1", "h16", address("h16"), 30)


def test_the_tunnel_carries_its_header_between_switches_only(example):
    lab = example("tunnel", "fattree")
    arrived, links = follow_datagram(lab)
    assert [link[1:] for link in links] == [(b"\x12\x12", b"\x08\x00\x00\x07" + arrived[14:])] * 4
    assert_ordinary_traffic_works(lab)


def test_p3_telemetry_is_added_at_the_first_switch_and_removed_at_the_last(example):
    lab = example("telemetry", "fattree")
    arrived, links = follow_datagram(lab)
    path = [7] + [int(port.partition("-")[0][1:]) for port, _, _ in links]
    for passed, (_, ethertype, rest) in enumerate(links, 1):
        carried, hops, _, *switches = struct.unpack("!HHQ8H", rest[:28])
        assert (ethertype, carried, hops, rest[28:]) == (b"\x12\x13", 0x800, passed, arrived[14:])
        assert switches == path[:passed] + [0] * (8 - passed)

    def cell(name):
        (node,) = epcctl(lab, "register", "read", name, "1", "--switch", "s20")["nodes"]
        return node["cells"][0]["value"]

    assert len(links) == 4 and cell("hops_taken") == 5
    assert 0 < cell("delay_ns") < 20e9
    assert_ordinary_traffic_works(lab)


def test_the_calculator_is_answered_by_the_switch(example):
    lab = example("calculator", "linear,2")

    def frame(destination, source, operator, a, b, result, needle):
        return (mac(destination) + mac(source) + b"\x12\x14" + operator
                + struct.pack("!III", a, b, result) + needle)

    with Sniffer(lab, "h1") as asker, Sniffer(lab, "h2") as bystander:
        for operator, a, b, result in ((b"+", 2, 3, 5), (b"-", 2, 3, 2**32 - 1), (b"*", 6, 7, 42),
                                       (b"/", 45, 6, 7), (b"/", 1, 0, 0)):
            needle = marker()
            send_frames(lab, "h1", frame("h2", "h1", operator, a, b, 9, needle))
            assert eventually(lambda: asker.frames(needle)) == [
                frame("h1", "h2", operator, a, b, result, needle)]
        send_frames(lab, "h1", frame("h2", "h1", b"?", 1, 1, 0, marker()))
        eventually(lambda: drops(lab, "unknown_operator") == 1)
        assert not bystander.frames(mac("h1") + b"\x12\x14")


def test_the_stateful_firewall_admits_replies_a_range_of_ports_and_a_few_pings(example):
    lab = example("stateful_firewall", "linear,3")
    copy_by_tcp(lab, "h1", "h3", address("h3"), 10)
    assert not drops(lab, "not_open")

    for port, is_open in ((7999, False), (8000, True), (8099, True), (8100, False)):
        before = drops(lab, "not_open")
        with (open_socket(lab, "h1", socket.SOCK_STREAM) as listener,
              open_socket(lab, "h3", socket.SOCK_STREAM) as client):
            listener.bind(("", port))
            listener.listen()
            client.setblocking(False)
            client.connect_ex((address("h1"), port))
            if is_open:
                listener.accept()[0].close()
            else:
                eventually(lambda: drops(lab, "not_open") > before)

    started = time.monotonic()
    output = lab.attempt("epc-lab", "exec", "h3", "ping", "-q", "-c100", "-l100", "-W1",
                         address("h1")).stdout
    answered = int(output.partition(" received")[0].split()[-1])
    assert 5 <= answered <= 6 + 10 * (time.monotonic() - started)
    assert drops(lab, "ping_limit") == 100 - answered


def test_a_flow_changes_spine_only_between_flowlets(example):
    lab = example("flowlets", "leafspine,2,2,2")
    assert_all_pairs_ping(lab, 4)

    def spines(switches, needle):
        return [port[:2] for port, frame in switches.arrivals(needle)
                if port[:2] in ("s1", "s2") and frame[6:12] == mac("h1")]

    used = set()
    with Sniffer(lab) as switches, open_socket(lab, "h1", socket.SOCK_DGRAM) as handle:
        def send_flowlet():
            needle = marker()
            started = time.monotonic()
            for _ in range(10):
                handle.sendto(needle, (address("h3"), 9))
            eventually(lambda: len(spines(switches, needle)) == 10)
            if time.monotonic() - started < 0.05:  # Otherwise it may rightly have been split.
                (spine,) = set(spines(switches, needle))
                used.add(spine)
            time.sleep(0.06)
            return len(used) == 2

        eventually(send_flowlet, "a flowlet through each spine")


def tlv(kind, value):
    return bytes([kind, len(value)]) + value


def ndn_frame(host, kind, name, last):
    components = b"".join(tlv(COMPONENT, part.encode()) for part in name.split("/")[1:])
    return BROADCAST + mac(host) + NDN + tlv(kind, tlv(NAME, components) + last)


def test_ndn_interests_follow_names_and_data_follows_them_back(example):
    lab = example("ndn", "linear,3", "--no-app", "routing")
    with Sniffer(lab, "h1") as h1, Sniffer(lab, "h2") as h2, Sniffer(lab, "h3") as h3:
        for name, producer, heard, other in (("/news/weather/today", "h2", h2, h3),
                                             ("/news", "h2", h2, h3),
                                             ("/news/sport/golf", "h3", h3, h2)):
            needle = marker()
            interest = ndn_frame("h1", INTEREST, name, tlv(NONCE, needle))
            data = ndn_frame(producer, DATA, name, tlv(CONTENT, needle))
            send_frames(lab, "h1", interest)
            assert eventually(lambda: heard.frames(needle)) == [interest]
            send_frames(lab, producer, data, data)
            eventually(lambda: h1.frames(needle))
            time.sleep(LINGER)
            assert h1.frames(needle) == [data] and not other.frames(needle)
        send_frames(lab, "h1", ndn_frame("h1", INTEREST, "/newspaper", tlv(NONCE, marker())))
        eventually(lambda: (drops(lab, "no_route"), drops(lab, "unsolicited")) == (1, 3))


def test_the_nat_hides_a_host_behind_an_address_that_none_has(example):
    lab = example("nat", "linear,3")
    epcctl(lab, "table", "add", "arp_targets", "ip=10.0.0.99", "do=resolve",
           "mac=ff:ff:ff:ff:ff:ff")
    with (open_socket(lab, "h3", socket.SOCK_STREAM) as listener,
          open_socket(lab, "h1", socket.SOCK_STREAM) as client):
        listener.bind((address("h3"), 80))
        listener.listen()
        client.connect(listener.getsockname())
        server, (source, port) = listener.accept()
        server.close()
        (node,) = epcctl(lab, "register", "read", "private_port", str(port), "--switch",
                         "s1")["nodes"]
        assert (source, node["cells"][0]["value"]) == ("10.0.0.99", client.getsockname()[1])
    copy_by_tcp(lab, "h1", "h3", address("h3"), 10)
