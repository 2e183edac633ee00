"""The router app between real Linux hosts."""

import re
import socket
import struct
import time
from collections import Counter
from pathlib import Path

import pytest
from scapy.layers import inet, inet6, l2
from scapy.utils import wrpcap

from epclab import Lab
from epclab.programs import program
from support import (EXAMPLES, LINGER, Sniffer, assert_all_pairs_ping, copy_by_tcp, epcctl,
                     eventually, marker, open_socket, pings, run, send_frames)

S1_MAC = "0e:00:00:00:00:01"
H1, H4 = "10.0.1.2", "10.0.4.2"
H1_V6, H4_V6 = "fd00:1::2", "fd00:4::2"
QUICK = ("--set", "router.retry_ms=300")


@pytest.fixture(scope="module")
def subnets(datapath):
    """The example, in which h2 and h4 have no agent and h3's link is narrow."""
    with Lab(EXAMPLES / "subnets.yaml", "--datapath", datapath, "--hosts", "mixed", *QUICK,
             "--set", "router.s3.1=10.0.3.1/24 fd00:3::1/64 mtu 1300") as lab:
        yield lab


def ping(lab, source, *words):
    return lab.attempt("epc-lab", "exec", source, "ping", "-n", "-c1", "-W5", *words).stdout


def hops(lab, source, target):
    output = lab.run(source, "traceroute", "-n", "-q1", "-N1", target)
    return [line.split()[1] for line in output.splitlines()[1:]]


def counters(lab):
    return epcctl(lab, "stats")["router"]


def from_h1(packet):
    return bytes(l2.Ether(src="02:00:00:00:00:01", dst=S1_MAC) / packet)


def test_the_example_pings_and_shows_each_hop(subnets):
    assert_all_pairs_ping(subnets, 4)
    first, second, *rest = hops(subnets, "h1", H4)
    assert (first, rest) == ("10.0.1.1", ["10.255.0.4", H4])
    assert second in ("10.255.0.2", "10.255.0.3")
    assert hops(subnets, "h2", "fd00:3::2") == ["fd00:2::1", "fd00::ffff:3", "fd00:3::2"]
    assert hops(subnets, "h1", "10.0.3.1") == ["10.0.1.1", "10.0.3.1"]
    assert "1 received" in ping(subnets, "h1", "-R", H4)  # With an IP option.
    assert "ttl=61" in ping(subnets, "h1", H4) and "ttl=61" in ping(subnets, "h1", H4_V6)


@pytest.mark.mostly("user")
def test_tshark_finds_no_fault_in_what_the_router_sends(subnets, tmp_path):
    subnets.run("h1", "ip", "neigh", "flush", "all")
    eventually(lambda: "tentative" not in subnets.run("h1", "ip", "-6", "address"))
    epcctl(subnets, "route", "add", "9.0.0.0/8", "prohibit")
    epcctl(subnets, "route", "add", "2009::/16", "prohibit")
    with Sniffer(subnets, "h1") as sniffer:
        for words, answer in [
            ("-s 1001 10.0.1.1", "1 received"), ("-s 1001 fd00::ffff:4", "1 received"),
            ("fe80::c00:ff:fe00:1%h1-eth0", "1 received"),
            (f"-t 2 {H4}", "Time to live exceeded"), (f"-t 2 {H4_V6}", "Time exceeded"),
            ("8.8.8.8", "Net Unreachable"), ("2001:db8::1", "No route"),
            ("10.0.4.77", "Host Unreachable"), ("fd00:4::77", "Address unreachable"),
            ("9.9.9.9", "Packet filtered"), ("2009::9", "Administratively prohibited"),
        ]:
            assert answer in ping(subnets, "h1", *words.split()), words
        frames = sniffer.frames()
    epcctl(subnets, "route", "clear")
    wrpcap(str(tmp_path / "h1.pcap"), [l2.Ether(frame) for frame in frames])

    def count(condition):
        return len(run("tshark", "-r", tmp_path / "h1.pcap", "-o", "ip.check_checksum:TRUE", "-Y",
                       condition, check=True).stdout.splitlines())

    assert count("icmp.checksum.status#1 == 1 or icmpv6.checksum.status#1 == 1 or arp"
                 ) == len(frames) >= 13
    assert count("_ws.malformed or _ws.expert.severity == error") == 0


def test_no_error_is_about_an_error_a_group_or_a_later_fragment(subnets):
    needle, control = marker(), marker()
    ipv4, ipv6 = inet.IP(src=H1, dst=H4, ttl=1), inet6.IPv6(src=H1_V6, dst=H4_V6, hlim=1)
    udp = inet.UDP(dport=9)
    unanswerable = [
        ipv4 / inet.ICMP(type=3), ipv6 / inet6.ICMPv6DestUnreach(),
        ipv6 / inet6.IPv6ExtHdrDestOpt() / inet6.ICMPv6TimeExceeded(),
        inet.IP(src=H1, dst=H4, ttl=1, frag=9) / udp,
        ipv6 / inet6.IPv6ExtHdrFragment(offset=9, nh=17),
        inet.IP(src=H1, dst="239.1.1.1", ttl=1) / udp, inet6.IPv6(src=H1_V6, dst="ff0e::1") / udp,
        inet.IP(src=H1, dst="10.0.2.255") / udp, inet.IP(src="10.0.1.255", dst="8.8.8.8") / udp,
        inet.IP(src="224.1.1.1", dst=H4) / udp, inet.IP(src="127.0.0.1", dst=H4) / udp,
        inet6.IPv6(src="ff0e::1", dst=H4_V6) / udp, inet.IP(src=H1, dst=H4, chksum=1) / udp,
        inet.IP(src=H1, dst=H4, chksum=1, options=b"\1" * 4) / udp,
    ]
    with Sniffer(subnets, "h1") as sender, Sniffer(subnets, "h4") as target:
        send_frames(subnets, "h1", *(from_h1(packet / needle) for packet in unanswerable),
                    from_h1(ipv4 / udp / control), from_h1(ipv6 / udp / control),
                    from_h1(inet6.IPv6(src="fe80::5", dst=H4_V6) / udp / control))
        eventually(lambda: len(sender.frames(control)) == 3, "the errors that are due")
        time.sleep(LINGER)
        assert sender.frames(needle) + target.frames(needle) + target.frames(control) == []
    assert epcctl(subnets, "stats")["drops"]["bad_checksum"] == 2


def test_errors_are_limited_and_pings_go_on(subnets):
    needle = marker()
    frame = from_h1(inet.IP(src=H1, dst="8.8.8.8") / inet.UDP() / needle)
    with Sniffer(subnets, "h1") as sniffer:
        started = time.monotonic()
        send_frames(subnets, "h1", *[frame] * 400)
        assert pings(subnets, "h1", "10.0.1.1")
        assert 40 <= len(sniffer.frames(needle)) <= 51 + 200 * (time.monotonic() - started)
    assert epcctl(subnets, "stats")["drops"]["icmp_error_limit"] > 0
    eventually(lambda: "Unreachable" in ping(subnets, "h1", "8.8.8.8"))


@pytest.mark.parametrize("target", ["10.0.3.2", "fd00:3::2"])
def test_path_mtu_discovery(subnets, target):
    fits = 1300 - (48 if ":" in target else 28)
    assert "1 received" in ping(subnets, "h4", "-Mdo", f"-s{fits}", target)
    assert re.search("mtu ?= ?1300", ping(subnets, "h4", "-Mdo", f"-s{fits + 1}", target))
    assert "1 received" in ping(subnets, "h4", "-s9000", target)


def test_ipv4_is_fragmented_where_it_may_be(subnets):
    before = counters(subnets)["fragmented"]
    assert "1 received" in ping(subnets, "h1", "-Mdont", "-s4000", "10.0.3.2")
    assert counters(subnets)["fragmented"] == before + 2


def test_offloaded_tcp_is_not_too_big_unless_its_segments_are(subnets):
    before = counters(subnets)
    copy_by_tcp(subnets, "h1", "h4", H4, 20)
    assert counters(subnets) == before | {"solicitations": counters(subnets)["solicitations"]}
    copy_by_tcp(subnets, "h2", "h3", "10.0.3.2", 20)
    assert "mtu 1300" in subnets.run("h2", "ip", "route", "get", "10.0.3.2")
    assert counters(subnets)["forwarded"] <= before["forwarded"] + 10


@pytest.mark.parametrize("size, arrives", [(1252, True), (1253, False)])
def test_offloaded_ipv6_is_judged_by_its_segments(subnets, size, arrives):
    udp_segment = 103
    with (open_socket(subnets, "h1", socket.SOCK_DGRAM, socket.AF_INET6) as sender,
          open_socket(subnets, "h3", socket.SOCK_DGRAM, socket.AF_INET6) as receiver):
        receiver.bind(("fd00:3::2", 0))
        sender.connect(receiver.getsockname())
        sender.setsockopt(socket.IPPROTO_UDP, udp_segment, size)
        sender.send(bytes(10 * size))
        if arrives:
            assert [len(receiver.recv(65536)) for _ in range(10)] == [size] * 10
        else:
            eventually(lambda: "mtu 1300" in subnets.run("h1", "ip", "route", "get", "fd00:3::2"))


def test_flows_spread_and_each_keeps_its_path(subnets):
    needle = marker()
    flows = [from_h1(ip / inet.UDP(sport=port, dport=9) / needle / struct.pack("!H", port))
             for ip in (inet.IP(src=H1, dst=H4), inet6.IPv6(src=H1_V6, dst=H4_V6))
             for port in range(1, 101)]
    with Sniffer(subnets) as ports:
        def arrivals():
            return [(port, frame[12:14], frame[-2:]) for port, frame in ports.arrivals(needle)
                    if port in ("s4-eth2", "s4-eth3")]

        for count in (200, 400):
            send_frames(subnets, "h1", *flows)
            eventually(lambda: len(arrivals()) == count)
        assert len(set(arrivals())) == 200
        shares = Counter((port, family) for port, family, _ in set(arrivals()))
    assert len(shares) == 4 and all(30 <= share <= 70 for share in shares.values())


def test_a_cut_link_is_avoided_and_used_again(subnets):
    def ports():
        return epcctl(subnets, "route", "get", H4, "--switch", "s1")["rows"][0]["ports"]

    subnets.do("link", "s2", "s4", "down")
    eventually(lambda: ports() == "4")
    assert_all_pairs_ping(subnets, 4)
    subnets.do("link", "s2", "s4", "up")
    eventually(lambda: ports() == "3 4")


def test_first_packets_wait_for_a_silent_host(subnets):
    subnets.run("h4", "sh", "-c", "ip address add 10.0.4.9/24 dev h4-eth0 && "
                "ip address add fd00:4::9/64 dev h4-eth0 nodad preferred_lft 0")
    before = counters(subnets)["held"]
    for target in ("10.0.4.9", "fd00:4::9"):
        assert "5 received" in ping(subnets, "h1", "-c5", "-l5", target)
    assert counters(subnets)["held"] >= before + 2


@pytest.mark.parametrize("hosts", ["agent", "plain"])
@pytest.mark.mostly("ebpf")
def test_no_configuration(start_lab, hosts):
    lab = start_lab("linear,3", "--app", "router", "--hosts", hosts)
    assert_all_pairs_ping(lab, 3)
    assert hops(lab, "h1", "10.0.0.3") == ["10.255.0.1", "10.255.0.2", "10.255.0.3", "10.0.0.3"]
    assert "1 received" in ping(lab, "h1", "fd00::3")
    assert "Net Unreachable" in ping(lab, "h1", "8.8.8.8")
    lab.run("h3", "ip", "address", "add", "8.8.8.8/32", "dev", "lo")
    epcctl(lab, "route", "add", "default", "via", "10.0.0.3")
    assert "ttl=61" in ping(lab, "h1", "8.8.8.8")
    lab.do("kill", "s2")
    lab.do("start", "--empty", "s2")
    eventually(lambda: pings(lab, "h1", "8.8.8.8"))


@pytest.mark.mostly("user")
def test_a_subnet_on_several_ports_and_ageing(start_lab):
    lab = start_lab("""
        switches: [s1, s2]
        hosts:
          h1: {ip: 192.168.0.1/24, gateway: 192.168.0.254}
          h2: {ip: 192.168.0.2/24, gateway: 192.168.0.254}
          h3: {ip: 192.168.0.3/24, gateway: 192.168.0.254}
        links: [[h1, s1], [h2, s1], [h3, s2], [s1, s2]]
        """, "--hosts", "plain", "--set", "router.neighbour_ms=200", *QUICK)

    def places():
        rows = epcctl(lab, "route", "neighbours")["rows"]
        return [(row["switch"], row["port"]) for row in rows if row["address"] == "192.168.0.9"]

    assert_all_pairs_ping(lab, 3)
    for host, place in (("h3", ("s2", 1)), ("h2", ("s1", 2))):
        lab.run(host, "ip", "address", "add", "192.168.0.9/32", "dev", f"{host}-eth0")
        assert pings(lab, "h1", "192.168.0.9") and places() == [place]
        lab.run(host, "ip", "address", "del", "192.168.0.9/32", "dev", f"{host}-eth0")
        eventually(lambda: not places(), "the neighbour to age out")
    assert_all_pairs_ping(lab, 3)


@pytest.mark.mostly("ebpf")
def test_static_routing_from_a_config_file(start_lab, tmp_path):
    (tmp_path / "router.yaml").write_text("""
        set:
          router:
            paths: false
            s1:
              3: 10.0.12.1/30
              routes: |
                10.0.3.0/24 via 10.0.12.2
                fd00:3::/64 via fe80::c00:ff:fe00:2 dev s1-eth3
            s2:
              1: 10.0.12.2/30
              2: 10.0.23.1/30
              routes: |
                10.0.1.0/24 10.0.12.1
                10.0.3.0/24 10.0.23.2
                fd00:3::/64 10.0.23.2
                fd00:1::/64 10.0.12.1
            s3: {2: 10.0.23.2/30}
        """)
    lab = start_lab("""
        switches: [s1, s2, s3]
        hosts:
          h1: {ip: 10.0.1.2/24, gateway: 10.0.1.1, ip6: 'fd00:1::2', gateway6: 'fd00:1::1'}
          h3: {ip: 10.0.3.2/24, gateway: 10.0.3.1, ip6: 'fd00:3::2', gateway6: 'fd00:3::1'}
        links: [[h1, s1:1], [s1:3, s2:1], [s2:2, s3:2], [h3, s3:1]]
        """, "--app", "router", "--config", str(tmp_path / "router.yaml"))
    assert "Net Unreachable" in ping(lab, "h3", H1)
    for prefix in ("0.0.0.0/0", "::/0"):
        epcctl(lab, "route", "add", prefix, "10.0.23.1", "--switch", "s3")
    assert hops(lab, "h1", "10.0.3.2") == ["10.0.1.1", "10.0.12.2", "10.0.23.2", "10.0.3.2"]
    assert pings(lab, "h1", "fd00:3::2")


@pytest.mark.parametrize("setting, complaint", [
    ("s1: {1: 10.0.1.1}", "needs its subnet's length"),
    ("s1: {1: 10.0.1.0/24}", "is a subnet"),
    ("s1: {1: 224.0.0.1/24}", "cannot have the address"),
    ("s1: {1: mtu 9}", "from 576"),
    ("s1: {eth1: 10.0.1.1/24}", "no such setting"),
    ("s1: {routes: 1.0.0.1/8 10.0.0.1}", "host bits"),
])
def test_a_bad_setting_is_named(tmp_path, setting, complaint):
    (tmp_path / "c.yaml").write_text(f"app: router\nset:\n  router:\n    {setting}\n")
    result = run(program("epc-controller"), "--check", "--config", tmp_path / "c.yaml")
    assert result.returncode and "c.yaml:4:" in result.stderr and complaint in result.stderr


@pytest.mark.parametrize("datapath", ["user"])
@pytest.mark.parametrize("flags", ["--threads 2", "--threads 2 --tables shared --io xdp"])
def test_threads_and_af_xdp_route_and_follow_changes(start_lab, flags):
    lab = start_lab("linear,3", "--app", "router", "--hosts", "plain", *flags.split())
    tasks = Path(f"/proc/{lab.daemons()['s2']}/task").glob("*/comm")
    assert [task.read_text() for task in tasks].count("epc-forward\n") == 2
    assert_all_pairs_ping(lab, 3)
    copy_by_tcp(lab, "h1", "h3", "10.0.0.3", 10)
    epcctl(lab, "route", "add", "10.0.0.3/32", "blackhole")
    assert lab.attempt("epc-lab", "exec", "h1", "ping", "-c1", "-W0.2", "10.0.0.3").returncode
    epcctl(lab, "route", "delete", "10.0.0.3/32")
    assert_all_pairs_ping(lab, 3)


@pytest.mark.parametrize("datapath", ["user"])
@pytest.mark.parametrize("flags", ["--threads 1", "--io xdp"])
def test_threads_and_af_xdp_carry_labels(start_lab, flags):
    lab = start_lab("ring,3", *flags.split())
    assert_all_pairs_ping(lab, 3)
    copy_by_tcp(lab, "h1", "h3", "10.0.0.3", 10)
