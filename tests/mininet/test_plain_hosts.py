"""Hosts with no agent behind EPC switches. conftest.py also runs the fabric's tests with them."""

import json
import socket
import struct
import subprocess
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
from edge_support import Line, add_vlan
from epclab import Lab
from epclab.programs import program
from support import (BROADCAST, EXAMPLES, LABELLED, LINGER, UNKNOWN_TYPE, Sniffer, address,
                     assert_all_pairs_ping, copy_by_tcp, epcctl, eventually, graph, keep, mac,
                     marker, open_socket, pings, run, send_frames)
from test_plugins import attempt, build, cores_crossed, send_udp

PROBE = b"\x88\xb6"
PADDING = bytes(46)


@pytest.fixture
def line(by_hand, datapath):
    return Line(by_hand, datapath)


@pytest.fixture(scope="module")
def plain(datapath, tmp_path_factory):
    tester = build(Path(__file__).with_name("plugin.c"), tmp_path_factory.mktemp("plugin"))
    with Lab("fattree", "--datapath", datapath, "--hosts", "plain", "--app", tester) as lab:
        yield lab


@pytest.fixture(scope="module")
def mixed(datapath):
    with Lab("linear,4", "--datapath", datapath, "--hosts", "mixed") as lab:
        yield lab


def drops(lab, reason):
    return epcctl(lab, "stats")["drops"].get(reason, 0)


def addresses(lab):
    return {host["name"]: host["ips"] for host in epcctl(lab, "topology")["hosts"]}


def entries(lab):
    return {switch["name"]: switch["entries"] for switch in epcctl(lab, "topology")["switches"]}


def announcement(source, ip):
    claim = source + socket.inet_aton(ip)
    return BROADCAST + source + struct.pack("!HHHBBH", 0x806, 1, 0x800, 6, 4, 1) + claim + claim


def test_only_edge_switches_grow_and_they_ask_once_for_a_destination(plain):
    def asks_for_40_flows(target):
        assert pings(plain, "h1", address(target))
        before = epcctl(plain, "stats")["routing"]["asks"]
        with open_socket(plain, target, socket.SOCK_DGRAM) as server:
            server.bind((address(target), 0))
            for source in ("h1", "h2") * 20:  # They share a switch.
                with open_socket(plain, source, socket.SOCK_DGRAM) as client:
                    client.sendto(b"new flow", server.getsockname())
                    server.recv(100)
        return epcctl(plain, "stats")["routing"]["asks"] - before

    # Hosts that set up IPv6 cause questions too, so this takes the quietest of several tries.
    for number in range(1, 17):
        eventually(lambda: "tentative" not in plain.run(f"h{number}", "ip", "-6", "address"))
    # The one is for the way back to h2, from the other switch.
    assert min(map(asks_for_40_flows, ("h5", "h7", "h9", "h11", "h13"))) == 1

    assert_all_pairs_ping(plain, 16)
    edges = {b[0] for a, b in graph(plain) if a[0].startswith("h")}
    for name, count in entries(plain).items():
        assert 4 < count <= 5 + 2 * 4 + 16 * 2 if name in edges else count == 4


def test_path_trace_routes_and_flows(plain):
    assert [len(path["labels"]) for path in epcctl(plain, "path", "h1", "h16")["paths"]] == [5] * 4
    assert epcctl(plain, "path", "h1", "h2")["paths"][0]["switches"] == ["s7"]
    for target in ("h2", "h15"):
        assert epcctl(plain, "trace", "h1", target)["delivered"]

    attempt(plain, "weigh", "h1", "h16", 0, 0, 1, 0, 0)
    attempt(plain, "weigh", "h1", "h16", 7002, 0, 0, 0, 1)
    assert cores_crossed(plain, range(20000, 20040)) == [0, 40, 0, 0]
    assert cores_crossed(plain, [7002] * 5, 7002) == [0, 0, 0, 5]
    assert [len(epcctl(plain, "path", host, "h16")["paths"]) for host in ("h1", "h2")] == [1, 4]
    attempt(plain, "weigh", "h1", "h16", 7002)
    attempt(plain, "weigh", "h1", "h16", 0)
    assert all(cores_crossed(plain, range(20000, 20200)))

    def counted(host):
        return [(row["to"], row["packets"], row["bytes"])
                for row in epcctl(plain, "flows", host)["rows"] if row["dport"] == 7004]

    send_udp(plain, bytes(1000), [7004] * 7, 7005)
    eventually(lambda: counted("h1") == [("h16", 7, 7 * (14 + 20 + 8 + 1000))])
    assert not counted("h2")


def test_h4_replayed_frames_change_nothing(plain):
    def neighbours_frames():
        return ports.frames(PROBE + b"\x10") and ports.frames(LABELLED)

    with Sniffer(plain) as ports, Sniffer(plain, "h3") as overheard:
        assert pings(plain, "h1", address("h16"))
        eventually(neighbours_frames, "probes")
        probes = [frame for frame in ports.frames() if frame[12:14] == PROBE][:20]
        labelled = [frame for frame in ports.frames() if frame[12:14] == LABELLED][:20]
        assert not overheard.frames(LABELLED + b"\0")
    lldp = bytes.fromhex("0180c200000e") + mac("h3") + bytes.fromhex("88cc 0207 04") + PADDING
    forbidden = labelled + [frame for frame in probes if frame[14] >> 4 != 3]
    before = graph(plain), drops(plain, "untrusted_port"), drops(plain, "link_local")
    send_frames(plain, "h3", lldp, *probes, *labelled)
    eventually(lambda: drops(plain, "untrusted_port") == before[1] + len(forbidden), "the drops")
    assert (graph(plain), drops(plain, "link_local")) == (before[0], before[2] + 1)
    assert pings(plain, "h3", address("h16"))


def test_a_solicitation_for_a_known_address_reaches_no_bystander(plain):
    for host in ("h5", "h12"):
        plain.run(host, "ip", "address", "add", f"fd01::{host[1:]}/64", "dev", f"{host}-eth0")
    eventually(lambda: all("tentative" not in plain.run(host, "ip", "address")
                           for host in ("h5", "h12")), "duplicate address detection")
    assert addresses(plain)["h12"] == ["10.0.0.12", "fd01::12"]
    with Sniffer(plain, "h6") as bystander:
        assert pings(plain, "h5", "fd01::12")
        assert not bystander.frames(socket.inet_pton(socket.AF_INET6, "fd01::12"))


def test_both_kinds_of_host_talk_with_default_offloads(mixed):
    assert sorted(mixed.daemons()) == ["controller", "h1", "h3", "s1", "s2", "s3", "s4"]
    assert_all_pairs_ping(mixed, 4)
    for source, target in (("h1", "h4"), ("h4", "h1")):
        assert "tcp-segmentation-offload: on" in mixed.run(source, "ethtool", "-k",
                                                           f"{source}-eth0")
        assert pings(mixed, source, address(target), "-M", "do", "-s", "1472")
        copy_by_tcp(mixed, source, target, address(target), 20)
    assert [entries(mixed)[name] for name in ("s1", "s3")] == [4, 4]


def test_a_plain_host_cannot_take_an_agent_hosts_addresses(mixed):
    needle = marker()
    before = graph(mixed), addresses(mixed)
    with Sniffer(mixed, "h4") as victim:
        send_frames(mixed, "h2", announcement(mac("h2"), address("h1")) + needle,
                    BROADCAST + mac("h1") + UNKNOWN_TYPE + needle)
        eventually(lambda: epcctl(mixed, "stats")["routing"]["false_claims"] == 1)
        time.sleep(LINGER)
        assert not victim.frames(needle)
    assert (graph(mixed), addresses(mixed)) == before
    assert pings(mixed, "h4", address("h1"))


@pytest.mark.mostly("ebpf")
def test_h1_a_host_moves_to_another_pod_with_one_frame(start_lab):
    lab = start_lab("fattree", "--hosts", "mixed")
    assert_all_pairs_ping(lab, 16)
    for host in ("h2", "h16"):  # h2 takes over h16's cable, and neither says a word about it.
        lab.call(host, lambda: Path("/proc/sys/net/ipv6/conf/all/disable_ipv6").write_text("1"))
        lab.run(host, "ip", "address", "flush", "dev", f"{host}-eth0")
    lab.run("h16", "ip", "link", "set", "h16-eth0", "address", mac("h2").hex(":"))
    lab.run("h16", "ip", "address", "add", "10.0.0.2/8", "dev", "h16-eth0")
    send_frames(lab, "h16", BROADCAST + mac("h2") + UNKNOWN_TYPE + PADDING)
    eventually(lambda: epcctl(lab, "path", "h1", "h2")["paths"][0]["switches"][-1] == "s20")
    eventually(lambda: epcctl(lab, "status")["settled"])
    assert all(pings(lab, f"h{n}", "10.0.0.2") for n in (1, *range(3, 16)))
    assert epcctl(lab, "stats")["events"]["host_move"] == 1


def test_h1_a_host_is_plugged_in_elsewhere_and_sends_one_frame_at_once(line):
    line.plug("h1", "s1", "10.0.0.1/8")
    line.plug("h2", "s2", "10.0.0.2/8")
    line.plug("h3", "s3")
    line.net.ip("h3", f"link set dev h3-eth0 down address {mac('h2').hex(':')}",
                "address add 10.0.0.2/8 dev h3-eth0")
    line.start()
    assert line.pings("h1", "10.0.0.2")
    line.net.ip("h2", "link set dev h2-eth0 down")
    line.net.ip("h3", "link set dev h3-eth0 up")
    send_frames(line.net, "h3", BROADCAST + mac("h2") + UNKNOWN_TYPE + PADDING)
    eventually(lambda: line.api.get("stats")["events"]["host_move"], "the move")
    assert line.pings("h1", "10.0.0.2")
    assert line.api.get("stats")["events"]["host_move"] == 1


def test_h2_the_first_ping_reaches_a_host_that_has_never_spoken(line):
    for host, switch in (("h1", "s1"), ("h2", "s3"), ("h3", "s2")):
        line.plug(host, switch, f"{address(host)}/8")
    for host, peer in (("h1", "h2"), ("h2", "h1")):
        line.net.ip(host, f"neighbour add {address(peer)} lladdr {mac(peer).hex(':')} "
                    f"dev {host}-eth0")
    line.start()
    assert line.hosts() == {}
    assert line.pings("h1", address("h2"))
    assert line.hosts() == {mac(host).hex(":"): [address(host)] for host in ("h1", "h2")}
    assert line.pings("h1", address("h3"))  # With ARP this time.


@pytest.mark.mostly("ebpf")
def test_h3_tagged_and_untagged_clients_get_leases(line, stack):
    net = line.net
    line.plug("h1", "s1", "10.0.0.1/24")
    line.plug("h2", "s3")
    line.plug("h3", "s3")
    line.start()
    for host in ("h1", "h3"):
        add_vlan(net, stack, host, 7)
    net.ip("h1", "address add 10.7.0.1/24 dev vlan")
    keep(stack, net.call("h1", lambda: subprocess.Popen(
        ["dnsmasq", "--no-daemon", "--conf-file=/dev/null", "--port=0", "--no-ping",
         "--leasefile-ro", "--dhcp-range=10.0.0.50,10.0.0.50", "--dhcp-range=10.7.0.50,10.7.0.50"],
        stdin=subprocess.DEVNULL)))
    for host, device, lease in (("h2", "h2-eth0", "10.0.0.50"), ("h3", "vlan", "10.7.0.50")):
        client = net.call(host, lambda: run("busybox", "udhcpc", "-fqn", "-T1", "-t15", "-i",
                                            device, "-s", "/bin/true"))
        assert f"lease of {lease} obtained" in client.stderr
        (link,) = json.loads(net.run(host, "ip", "-j", "link", "show", device))
        eventually(lambda: line.hosts().get(link["address"]) == [lease], "the lease")
    assert not any("0.0.0.0" in ips for ips in line.hosts().values())


@pytest.mark.mostly("user")
def test_a_quiet_host_stays_and_one_that_has_gone_ages_out(line):
    for host in ("h1", "h2", "h3"):
        line.plug(host, "s1", f"{address(host)}/8" if host != "h3" else None)
    line.start("--set", "hosts.age_seconds=2")
    line.net.run("h3", "sysctl", "net.ipv6.conf.h3-eth0.disable_ipv6=0")
    assert line.pings("h1", address("h2"))
    quiet = {mac("h1").hex(":"), mac("h3").hex(":")}
    eventually(lambda: len(line.hosts()) == 3)
    line.net.ip("h2", "address flush dev h2-eth0")
    line.net.ip("h1", "neighbour flush all")
    eventually(lambda: set(line.hosts()) == quiet, "h2 to age out")
    deadline = time.monotonic() + 3.5
    while time.monotonic() < deadline:
        assert set(line.hosts()) == quiet
        time.sleep(0.1)


@pytest.mark.mostly("user")
def test_the_third_request_finds_an_address_that_has_silently_changed_hands(line):
    for host, switch in (("h1", "s1"), ("h2", "s2")):
        line.plug(host, switch, f"{address(host)}/8")
    line.plug("h3", "s3")
    line.start()
    assert line.pings("h2", address("h1"))
    line.net.ip("h2", "address flush dev h2-eth0")
    line.net.ip("h3", "address add 10.0.0.2/8 dev h3-eth0")
    line.net.ip("h1", "neighbour flush all")
    assert line.pings("h1", "10.0.0.2")
    assert [line.hosts()[mac(host).hex(":")] for host in ("h2", "h3")] == [[], ["10.0.0.2"]]


def test_a_switch_that_starts_late_brings_no_ghost_and_no_move(line):
    line.plug("h1", "s1", "10.0.0.1/8")
    line.plug("h2", "s3", "10.0.0.2/8")
    line.start_controller()
    for name in ("s1", "s3"):
        line.start_switch(name)
    stop = threading.Event()

    def chatter():
        while not stop.wait(0.002):
            send_frames(line.net, "h1", BROADCAST + mac("h1") + UNKNOWN_TYPE + PADDING)

    with ThreadPoolExecutor(1) as pool:
        chatting = pool.submit(chatter)
        try:
            line.await_links(0)
            # Without its agent, s2 is a machine like any other.
            with open_socket(line.net, "s2", socket.SOCK_RAW, socket.AF_PACKET) as wire:
                eventually(lambda: wire.sendto(announcement(mac("h9"), "10.0.0.9"), ("link1", 0))
                           and mac("h9").hex(":") in line.hosts())
            line.start_switch("s2")
            line.await_links(2)
        finally:
            stop.set()
        chatting.result()
    assert line.pings("h1", address("h2"))
    assert sorted(line.hosts()) == [mac("h1").hex(":"), mac("h2").hex(":")]
    assert line.api.get("stats")["events"]["host_move"] == 0


def test_tcp_crosses_links_that_have_no_room_for_labels(line):
    line.plug("h1", "s1", "10.0.0.1/8")
    line.plug("h2", "s3", "10.0.0.2/8")
    for switch in ("s1", "s2"):  # Such a device can have no more than the one under it.
        line.net.ip(switch, "link set dev link1 down", "link set dev link1 name under up",
                    "link add name link1 link under up type macvlan mode passthru")
    line.start()
    line.controller.says("warning", "MTU of 1428", "carries 1500 bytes")
    copy_by_tcp(line.net, "h1", "h2", address("h2"), 5)
    copy_by_tcp(line.net, "h2", "h1", address("h1"), 5)


@pytest.mark.mostly("ebpf")
def test_a_broadcast_reaches_more_ports_than_a_group_holds(start_lab, stack):
    lab = start_lab("tree,1,66", "--hosts", "plain")
    sniffers = [stack.enter_context(Sniffer(lab, f"h{n}")) for n in (65, 1, 62, 63, 66)]
    frame = BROADCAST + mac("h65") + UNKNOWN_TYPE + marker()
    send_frames(lab, "h65", frame)
    eventually(lambda: all(sniffer.frames(frame) for sniffer in sniffers[1:]), "the frame")
    time.sleep(LINGER)
    assert [len(sniffer.frames(frame)) for sniffer in sniffers] == [0, 1, 1, 1, 1]


@pytest.mark.mostly("ebpf")
@pytest.mark.parametrize("name, ethertype", [("tunnel", b"\x12\x12"), ("telemetry", b"\x12\x13")],
                         ids=["tunnel", "telemetry"])
def test_p3_a_users_header_goes_from_the_first_switch_to_the_last(start_lab, name, ethertype):
    lab = start_lab("linear,3", "--hosts", "plain", "--pipeline", str(EXAMPLES / f"{name}.yaml"))
    needle = marker()
    with (Sniffer(lab) as switches, Sniffer(lab, "h3") as receiver,
          open_socket(lab, "h1", socket.SOCK_DGRAM) as client,
          open_socket(lab, "h3", socket.SOCK_DGRAM) as server):
        server.bind((address("h3"), 0))
        assert pings(lab, "h1", address("h3"), "-M", "do", "-s", "1472")
        no_checksum = 11  # One that was left to the device might be finished on the way.
        client.setsockopt(socket.SOL_SOCKET, no_checksum, 1)
        client.sendto(needle, server.getsockname())
        assert server.recv(100) == needle
        sent, *between = switches.frames(needle)
        assert receiver.frames(needle) == [sent]
    assert [(frame[12:14], frame[18:20]) for frame in between] == [(LABELLED, ethertype)] * 2
    copy_by_tcp(lab, "h1", "h3", address("h3"), 10)


def test_a_users_output_to_a_plain_host_loses_its_labels(start_lab, tmp_path):
    (tmp_path / "divert.yaml").write_text(
        "{for: [s2], tables: {divert: {when: ethertype == 0x1234, do: output 1}}}")
    lab = start_lab("linear,3", "--hosts", "plain", "--pipeline", str(tmp_path / "divert.yaml"))
    frame = mac("h3") + mac("h1") + UNKNOWN_TYPE + marker()
    with Sniffer(lab, "h2") as receiver:
        send_frames(lab, "h1", frame)
        assert eventually(lambda: receiver.frames(frame[14:])) == [frame]


FLOODS = {
    "sources": lambda n: BROADCAST + (6 << 40 | n).to_bytes(6, "big") + UNKNOWN_TYPE + PADDING,
    "destinations": lambda n: (6 << 40 | n).to_bytes(6, "big") + mac("h1") + UNKNOWN_TYPE + PADDING,
    "addresses": lambda n: announcement(mac("h1"), f"10.{1 + (n >> 16)}.{n >> 8 & 255}.{n & 255}"),
}


@pytest.mark.mostly("ebpf")
@pytest.mark.parametrize("kind", FLOODS)
def test_a_host_that_floods_is_limited_on_its_own_port(start_lab, kind):
    lab = start_lab("tree,2,2", "--hosts", "plain")
    stop = threading.Event()

    def flood(handle):
        for number in range(5_000_000):
            handle.send(FLOODS[kind](number))
            if number % 500 == 499 and stop.wait(0.01):
                return

    with (open_socket(lab, "h1", socket.SOCK_RAW, socket.AF_PACKET) as handle,
          ThreadPoolExecutor(1) as pool):
        lab.call("h1", lambda: handle.bind(("h1-eth0", 0)))
        flooding = pool.submit(flood, handle)
        try:
            eventually(lambda: drops(lab, "question_limit"), "the limit")
            for target in ("h3", "h4"):  # h2 shares the switch, which has yet to ask for these.
                eventually(lambda: pings(lab, "h2", address(target)), target)
            assert not flooding.done()
        finally:
            stop.set()
    hosts = addresses(lab)
    assert len(hosts) <= 3 + 256 and len(hosts["h1"]) <= 16
    assert entries(lab)["s2"] < 1024 + 256 + 64
    assert epcctl(lab, "stats")["events"]["link_down"] == 0


@pytest.mark.parametrize("value", ["s1,,s2", "s1,", " "])
def test_a_bad_list_of_edges_is_refused(value):
    result = run(program("epc-controller"), "--check", "--set", f"routing.edge={value}")
    assert result.returncode and "routing.edge" in result.stderr
