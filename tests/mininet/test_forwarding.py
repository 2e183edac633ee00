"""What hosts can send each other across a fat-tree, with their default settings."""

import json
import random
import socket
import struct
import subprocess
import time
from collections import Counter, defaultdict

import pytest

from support import (BROADCAST, LABELLED, LINGER, PATIENCE, UNKNOWN_TYPE, Sniffer, address,
                     assert_all_pairs_ping, assert_no_storm, copy_by_tcp, epcctl, eventually,
                     icmp_count, keep, mac, marker, open_socket, pings, routes, send_frames)

HOSTS = [f"h{n}" for n in range(1, 17)]
CORES = {"s1", "s2", "s3", "s4"}


@pytest.mark.parametrize("spec, hosts", [("fattree", 16), ("torus,3,4", 12)])
def test_f1_first_pingall_in_a_looped_network_loses_nothing(start_lab, spec, hosts):
    lab = start_lab(spec)
    assert_all_pairs_ping(lab, hosts)
    assert lab.messages.splitlines()[-1].startswith("ready: ")
    assert_no_storm(lab)


def test_f2_arp_for_absent_addresses_disturbs_nothing(start_lab, stack, host_kind):
    lab = start_lab("fattree,6")
    # At an edge, a host that speaks before its agent has started is a plain one until then.
    replaced = epcctl(lab, "stats")["events"]["link_down"] if host_kind == "mixed" else 0
    for number in range(1, 55):
        sender = stack.enter_context(open_socket(lab, f"h{number}", socket.SOCK_DGRAM))
        for absent in range(1, 6):  # The kernel asks three times for each, a second apart.
            sender.sendto(b"anyone?", (f"10.9.{number}.{absent}", 9))
    assert_all_pairs_ping(lab, 54)
    # Linux tells itself of each failure. Its FAILED entries may be swept away before they are seen.
    eventually(lambda: icmp_count(lab, "h54", "OutDestUnreachs") == 5, "ARP to give up")
    assert_all_pairs_ping(lab, 54)
    assert_no_storm(lab)
    assert epcctl(lab, "stats")["events"]["link_down"] == replaced


def test_f3_tcp_copies_100_megabytes_with_default_offloads(fat_tree):
    assert "tcp-segmentation-offload: on" in fat_tree.run("h1", "ethtool", "-k", "h1-eth0")
    copy_by_tcp(fat_tree, "h1", "h16", address("h16"), 100)


def test_f3_udp_is_echoed_with_default_offloads(fat_tree):
    with (open_socket(fat_tree, "h2", socket.SOCK_DGRAM) as client,
          open_socket(fat_tree, "h15", socket.SOCK_DGRAM) as server):
        server.bind((address("h15"), 0))
        for size in (0, 1, 17, 18, 1471, 1472, 1473, 9000, 65507):
            data = random.Random(size).randbytes(size)
            client.sendto(data, server.getsockname())
            server.sendto(*server.recvfrom(1 << 16))
            assert client.recv(1 << 16) == data


def test_f3_udp_segmentation_offload_arrives_as_datagrams(fat_tree):
    udp_segment = 103
    data = random.Random(1).randbytes(10_500)
    with (open_socket(fat_tree, "h2", socket.SOCK_DGRAM) as client,
          open_socket(fat_tree, "h15", socket.SOCK_DGRAM) as server):
        server.bind((address("h15"), 0))
        client.setsockopt(socket.IPPROTO_UDP, udp_segment, 1000)
        client.sendto(data, server.getsockname())
        for start in range(0, len(data), 1000):
            assert server.recv(1 << 16) == data[start:start + 1000]


def test_f4_full_sized_and_fragmented_pings_cross_the_longest_path(fat_tree):
    assert {len(path) for path in routes(fat_tree, "h1", "h16")} == {5}
    assert fat_tree.run("h1", "cat", "/sys/class/net/h1-eth0/mtu") == "1500\n"
    assert pings(fat_tree, "h1", address("h16"), "-M", "do", "-s", "1472")
    assert pings(fat_tree, "h1", address("h16"), "-s", "30000")


def ipv6_state(lab, host, wanted):
    """How duplicate address detection has ended for the address that begins with `wanted`."""
    def outcome():
        (link,) = json.loads(lab.run(host, "ip", "-j", "-6", "address", "show", f"{host}-eth0"))
        (info,) = (info for info in link["addr_info"] if info["local"].startswith(wanted))
        return "duplicate" if info.get("dadfailed") else not info.get("tentative") and info["local"]

    return eventually(outcome, "duplicate address detection")


def test_f5_ipv6_pings_and_detects_a_duplicate_address(start_lab):
    lab = start_lab("fattree")
    for host in ("h1", "h16"):
        lab.run(host, "ip", "address", "add", f"fd00::{host[1:]}/64", "dev", f"{host}-eth0")
    assert ipv6_state(lab, "h1", "fd00") == "fd00::1"
    assert ipv6_state(lab, "h16", "fd00") == "fd00::16"
    assert ipv6_state(lab, "h1", "fe80") != "duplicate"
    assert pings(lab, "h1", ipv6_state(lab, "h16", "fe80") + "%h1-eth0")
    with Sniffer(lab, "h8") as bystander:
        assert pings(lab, "h1", "fd00::16")
        solicitation = b"\0\0\0\0" + socket.inet_pton(socket.AF_INET6, "fd00::16")
        assert not bystander.frames(solicitation)

    lab.run("h7", "ip", "address", "add", "fd00::16/64", "dev", "h7-eth0")
    assert ipv6_state(lab, "h7", "fd00") == "duplicate"
    assert pings(lab, "h1", "fd00::16")
    hosts = {host["name"]: host["ips"] for host in epcctl(lab, "topology")["hosts"]}
    assert sorted(hosts) == sorted(HOSTS)
    assert sorted(hosts["h16"]) == ["10.0.0.16", "fd00::16"]
    assert hosts["h7"] == ["10.0.0.7"]


def test_f6_flows_spread_over_the_cores_and_each_keeps_its_path(fat_tree, stack):
    needle = marker()
    ports = stack.enter_context(Sniffer(fat_tree))
    clients = fat_tree.call("h3", lambda: [socket.socket(type=socket.SOCK_DGRAM)
                                           for _ in range(250)])
    for number, client in enumerate(clients):
        stack.enter_context(client).bind(("", 20000 + number))
    servers = []
    for port in range(7000, 7004):
        servers.append(stack.enter_context(open_socket(fat_tree, "h13", socket.SOCK_DGRAM)))
        servers[-1].bind((address("h13"), port))
    flows = [(client, server) for client in clients for server in servers]
    for _ in range(3):
        for number, (client, server) in enumerate(flows):
            client.sendto(needle + b"%04d" % number, server.getsockname())
            server.recv(100)

    entered = defaultdict(Counter)
    for port, frame in ports.arrivals(needle):
        entered[frame.partition(needle)[2][:4]][port] += 1
    assert len(entered) == 1000
    assert all(list(path.values()) == [3] * 5 for path in entered.values())
    switches = Counter(port.split("-")[0] for path in entered.values() for port in path)
    assert all(200 <= switches[core] <= 300 for core in CORES), switches


def test_a_host_asks_once_for_a_destination_however_many_flows(fat_tree):
    assert pings(fat_tree, "h4", address("h9"))
    asks = epcctl(fat_tree, "stats")["routing"]["asks"]
    with open_socket(fat_tree, "h9", socket.SOCK_DGRAM) as server:
        server.bind((address("h9"), 0))
        for _ in range(50):
            with open_socket(fat_tree, "h4", socket.SOCK_DGRAM) as client:
                client.sendto(b"new flow", server.getsockname())
                server.recv(100)
    assert epcctl(fat_tree, "stats")["routing"]["asks"] == asks


def test_arp_reaches_no_bystander(fat_tree, stack):
    bystanders = [stack.enter_context(Sniffer(fat_tree, host)) for host in ("h6", "h7", "h12")]
    ports = stack.enter_context(Sniffer(fat_tree))
    fat_tree.run("h5", "ip", "neighbour", "flush", "all")
    assert pings(fat_tree, "h5", address("h11"))
    request = socket.inet_aton(address("h5")) + bytes(6) + socket.inet_aton(address("h11"))
    assert not any(bystander.frames(request) for bystander in bystanders)
    assert len(ports.frames(request)) <= 5  # At most along one path.


@pytest.mark.parametrize("group", [BROADCAST, bytes.fromhex("01005e010203"),
                                   bytes.fromhex("333300000001")], ids=bytes.hex)
def test_broadcast_and_multicast_reach_each_host_once(fat_tree, stack, group):
    sniffers = {host: stack.enter_context(Sniffer(fat_tree, host)) for host in HOSTS}
    frame = group + mac("h6") + UNKNOWN_TYPE + marker()
    send_frames(fat_tree, "h6", frame)
    sender = sniffers.pop("h6")
    eventually(lambda: all(sniffer.frames(frame) for sniffer in sniffers.values()), "the frame")
    time.sleep(LINGER)
    assert all(sniffer.frames(frame[14:]) == [frame] for sniffer in sniffers.values())
    assert not sender.frames(frame[14:])


@pytest.mark.parametrize("header", [
    pytest.param("8100 a07b 1234", id="802.1Q"),
    pytest.param("8100 0000 1234", id="802.1Q with no id"),
    pytest.param("88a8 0064 1234", id="802.1ad"),
    pytest.param("88a8 2064 8100 00c8 1234", id="802.1ad and 802.1Q"),
    pytest.param("8100 0001 8100 0002 8100 0003 1234", id="three tags"),
    pytest.param("0043 4242 03", id="LLC"),
    pytest.param("0048 aaaa 03 00000c 2000", id="SNAP"),
    pytest.param("1234", id="unknown type"),
])
@pytest.mark.parametrize("destination", [mac("h16"), BROADCAST], ids=["unicast", "broadcast"])
def test_p1_any_frame_arrives_byte_for_byte(fat_tree, header, destination):
    needle = marker()
    frame = destination + mac("h1") + bytes.fromhex(header) + needle
    with Sniffer(fat_tree, "h16") as receiver:
        send_frames(fat_tree, "h1", frame)
        assert eventually(lambda: receiver.frames(needle), "the frame") == [frame]


def test_p1_the_shortest_and_longest_frames_arrive_byte_for_byte(fat_tree):
    head = mac("h16") + mac("h1")
    tag = struct.pack("!HH", 0x8100, 5)
    frames = [head + UNKNOWN_TYPE + bytes(range(size)) for size in (1, 2, 19, 20, 45, 46)]
    frames += [head + UNKNOWN_TYPE + b"x" * 1500, head + tag + UNKNOWN_TYPE + b"y" * 1500]
    with Sniffer(fat_tree, "h16") as receiver:
        def arrived():
            return [frame for frame in receiver.frames(head) if UNKNOWN_TYPE in frame[12:18]]

        send_frames(fat_tree, "h1", *frames)
        eventually(lambda: len(arrived()) >= len(frames), "the frames")
        assert sorted(arrived()) == sorted(frames)


def test_p7_tcpdump_on_a_host_sees_no_labels(fat_tree, stack):
    tcpdump = keep(stack, fat_tree.spawn(
        "h16", "tcpdump", "--immediate-mode", "-nl", "-c2", "-i", "h16-eth0", "icmp",
        stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True))
    assert any("listening on" in line for line in tcpdump.stderr)
    with Sniffer(fat_tree) as ports:
        assert pings(fat_tree, "h1", address("h16"), "-p", "c0ffee")
        assert {frame[12:14] for frame in ports.frames(b"\xc0\xff\xee" * 4)} == {LABELLED}
    request, reply = tcpdump.communicate(timeout=PATIENCE)[0].splitlines()
    assert "10.0.0.1 > 10.0.0.16: ICMP echo request" in request
    assert "10.0.0.16 > 10.0.0.1: ICMP echo reply" in reply


SCAPY_HEADER = """
from scapy.fields import IntField, ShortField
from scapy.layers.l2 import Ether
from scapy.packet import Packet, bind_layers
from scapy.sendrecv import sendp, sniff
class Tunnel(Packet):
    fields_desc = [ShortField("kind", 0), IntField("target", 0)]
bind_layers(Ether, Tunnel, type=0x1212)
"""
SCAPY_SNIFF = """
(frame,) = sniff(iface="h16-eth0", count=1, lfilter=lambda frame: Tunnel in frame,
                 started_callback=lambda: print("listening", flush=True))
print(type(frame.payload).__name__, frame.kind, frame.target, frame.load.decode())
"""
SCAPY_SEND = """
sendp(Ether(src="02:00:00:00:00:01", dst="02:00:00:00:00:10") / Tunnel(kind=7, target=99) / "hello",
      iface="h1-eth0")
"""


def test_p7_scapy_sends_and_sniffs_a_custom_header(fat_tree, stack):
    sniffer = keep(stack, fat_tree.spawn("h16", "/usr/bin/python3", "-c",
                                         SCAPY_HEADER + SCAPY_SNIFF,
                                         stdout=subprocess.PIPE, text=True))
    assert sniffer.stdout.readline() == "listening\n"
    fat_tree.run("h1", "/usr/bin/python3", "-c", SCAPY_HEADER + SCAPY_SEND)
    assert sniffer.communicate(timeout=PATIENCE)[0] == "Tunnel 7 99 hello\n"


def test_a_switch_holds_at_most_four_entries_whatever_k(start_lab):
    counts = []
    for k in (4, 6):
        lab = start_lab(f"fattree,{k}")
        assert_all_pairs_ping(lab, k ** 3 // 4)
        counts.append(max(switch["entries"] for switch in epcctl(lab, "topology")["switches"]))
        lab.stop()
    assert counts[0] == counts[1] <= 4


def test_a_malformed_labelled_frame_is_dropped_and_counted(start_lab):
    lab = start_lab("linear,2")

    def drops():
        (node,) = (node for node in epcctl(lab, "stats")["nodes"] if node["name"] == "s2")
        return sum(node["drops"].values())

    before = drops()
    with open_socket(lab, "s1", socket.SOCK_RAW, socket.AF_PACKET) as wire:
        for rest in (b"\0", b"\0\xff", b"\xff" * 60):
            wire.sendto(mac("h2") + mac("h1") + LABELLED + rest, ("s1-eth2", 0))
    eventually(lambda: drops() >= before + 3, "three drops")
    assert_all_pairs_ping(lab, 2)


def test_without_the_routing_app_hosts_send_no_labels(start_lab):
    lab = start_lab("linear,2", "--no-app", "routing")
    needle = marker()
    frame = mac("h2") + mac("h1") + UNKNOWN_TYPE + needle
    with Sniffer(lab) as ports:
        send_frames(lab, "h1", frame)
        eventually(lambda: ports.frames(needle), "the frame")
        time.sleep(LINGER)
        assert ports.arrivals(needle) == [("s1-eth1", frame)]
