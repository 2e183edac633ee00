"""Vector addresses, behind real Open vSwitch and behind an EPC edge.

Without --full, each test runs on the first few of its set-ups, or on none.
"""

import json
import socket
import struct
import sys
import time
from collections import Counter

import pytest

import test_forwarding as fabric
import test_openflow as baseline
import test_shapes as shapes
from epclab import Lab
from epclab.experiments.messages import cost_of_a_flow
from support import (BROADCAST, LABELLED, LINGER, UNKNOWN_TYPE, Sniffer, address,
                     assert_all_pairs_ping, assert_no_storm, cables, copy_by_tcp, epcctl,
                     eventually, graph, mac, marker, open_socket, pings, routes, send_frames)

EDGES = {"ovs": ["--edge", "ovs"], "epc": ["--app", "scof"]}
MODES = {"reactive": [], "proactive": ["--set", "scof.proactive=true"]}
OVS = ["ovs-reactive-ebpf", "ovs-proactive-user", "ovs-reactive-user", "ovs-proactive-ebpf"]
EPC = ["epc-reactive-ebpf", "epc-proactive-user", "epc-reactive-user", "epc-proactive-ebpf"]
ALL = [OVS[0], EPC[0], *OVS[1:], *EPC[1:]]
HEAD = 0x56


def on(setups, usually):
    def mark(test):
        test.setups = setups, usually
        test.__test__ = usually > 0 or "--full" in sys.argv  # With no set-up it would be skipped.
        return test

    return mark


def pytest_generate_tests(metafunc):
    setups, usually = getattr(metafunc.function, "setups", (ALL, 2))
    chosen = setups if metafunc.config.getoption("--full") else setups[:usually]
    if "shared_setup" in metafunc.fixturenames:
        metafunc.parametrize("shared_setup", chosen, indirect=True, scope="module")
    else:
        metafunc.parametrize("setup", chosen)


@pytest.fixture(scope="module")
def shared_setup(request):
    return request.param


def arguments_of(setup):
    edge, mode, datapath = setup.split("-")
    return [*EDGES[edge], *MODES[mode], "--datapath", datapath]


@pytest.fixture(scope="module")
def fat_tree(shared_setup):
    with Lab("fattree", *arguments_of(shared_setup)) as lab:
        yield lab


@pytest.fixture
def start_lab(setup, stack, tmp_path):
    def start(topo, *arguments):
        if not isinstance(topo, str):
            ends = {end.split(":")[0] for link in topo for end in link}
            topo = json.dumps({"switches": sorted(end for end in ends if end[0] == "s"),
                               "hosts": sorted(end for end in ends if end[0] == "h"),
                               "links": topo}, indent=1)
        if "\n" in topo:
            (tmp_path / "net.yaml").write_text(topo)
            topo = tmp_path / "net.yaml"
        lab = stack.enter_context(Lab(topo, *arguments_of(setup), *arguments))
        stack.callback(lambda: print(lab.messages))
        return lab

    return start


def chain(*nodes):
    return list(zip(nodes, nodes[1:]))


def numbered(first, last):
    return [f"s{number}" for number in range(first, last + 1)]


def entries(lab):
    return {switch["name"]: switch["entries"] for switch in epcctl(lab, "topology")["switches"]}


def assert_arrives(lab, source, target, frame):
    with Sniffer(lab, target) as receiver:
        send_frames(lab, source, frame)
        assert eventually(lambda: receiver.frames(frame[-32:]), "the frame") == [frame]


@on(ALL, 3)
def test_f1_the_first_pingall_loses_nothing_and_the_core_does_not_grow(fat_tree):
    before = entries(fat_tree)
    assert_all_pairs_ping(fat_tree, 16)
    assert_no_storm(fat_tree)
    edges = {routes(fat_tree, f"h{n}", f"h{17 - n}")[0][0] for n in range(1, 17)}
    after = entries(fat_tree)
    assert len(edges) == 8 and all(after[edge] > 30 for edge in edges)
    assert {(before[core], after[core]) for core in set(after) - edges} == {(3, 3)}
    assert epcctl(fat_tree, "stats")["events"]["host_move"] == 0


def test_f3_tcp_copies_100_megabytes(fat_tree):
    copy_by_tcp(fat_tree, "h1", "h16", address("h16"), 100)


test_f3_udp = fabric.test_f3_udp_is_echoed_with_default_offloads
test_f4 = fabric.test_f4_full_sized_and_fragmented_pings_cross_the_longest_path
test_arp = fabric.test_arp_reaches_no_bystander
test_broadcast = fabric.test_broadcast_and_multicast_reach_each_host_once
test_p1 = fabric.test_p1_any_frame_arrives_byte_for_byte
test_p1_sizes = fabric.test_p1_the_shortest_and_longest_frames_arrive_byte_for_byte


@on(ALL, 3)
def test_f6_flows_spread_and_each_keeps_its_path(fat_tree, stack):
    fabric.test_f6_flows_spread_over_the_cores_and_each_keeps_its_path(fat_tree, stack)


def test_f5_ipv6_pings_and_detects_a_duplicate_address(fat_tree):
    for host, own in (("h1", "fd00::1"), ("h16", "fd00::16")):
        fat_tree.run(host, "ip", "address", "add", f"{own}/64", "dev", f"{host}-eth0", "nodad")
    assert pings(fat_tree, "h1", "fd00::16", "-s", "4000")
    send_by_tcp6(fat_tree)
    fat_tree.run("h7", "ip", "address", "add", "fd00::16/64", "dev", "h7-eth0")
    assert fabric.ipv6_state(fat_tree, "h7", "fd00") == "duplicate"
    assert sorted(host["name"] for host in epcctl(fat_tree, "topology")["hosts"]) == sorted(
        fabric.HOSTS)


def send_by_tcp6(lab):
    with (open_socket(lab, "h16", socket.SOCK_STREAM, socket.AF_INET6) as listener,
          open_socket(lab, "h1", socket.SOCK_STREAM, socket.AF_INET6) as client):
        listener.bind(("fd00::16", 0))
        listener.listen()
        client.connect(listener.getsockname())
        client.sendall(b"six" * 5000)
        client.shutdown(socket.SHUT_WR)
        with listener.accept()[0] as server, server.makefile("rb") as stream:
            assert stream.read() == b"six" * 5000


@pytest.mark.parametrize("header", [
    "8847 00064140", "8847 00064040 000c8040 0012c040 00190040 001f4140", "8100 0005 8848 00064140",
    "8100 e005 0800 4500 005c 0001 0000 4011 0000 0a000002 0a00000f 0009 0009 0048 0000",
], ids=["MPLS", "five labels", "tagged MPLS", "tagged UDP"])
def test_frames_cross_the_core_with_the_address_that_epcctl_shows(fat_tree, header):
    frame = mac("h15") + mac("h2") + bytes.fromhex(header) + marker()
    shown = [bytes.fromhex(path["vector"].replace(":", ""))
             for path in epcctl(fat_tree, "path", "h2", "h15")["paths"]]
    with Sniffer(fat_tree) as ports:
        for _ in range(2):  # Through the controller, and then by the switch's own entry.
            assert_arrives(fat_tree, "h2", "h15", frame)
        seen = ports.frames(frame[-32:])
    assert len(seen) == 10
    expected = [vector + (frame[12:] if vector[0] == HEAD else frame) for vector in shown]
    assert seen[1] in expected and seen[6] in expected


@on(OVS[:1], 1)
def test_fragments_and_double_tags_get_flows_that_match_them(fat_tree):
    udp = "0009 0009 0048 0000"
    ipv4 = "0800 4500 005c 0001 {} 4011 0000 0a000005 0a00000c" + udp
    ipv6 = "86dd 60000000 0050 2c40" + ("fd" + "00" * 14 + "05") * 2 + "1100 {} 00000007" + udp

    def punts():
        return epcctl(fat_tree, "stats")["openflow"]["received_packet_in"]

    for header in (ipv4.format("2000"), ipv4.format("0010"), ipv6.format("0001"),
                   ipv6.format("0008"), "88a8 0005 8100 0006" + ipv4.format("0000")):
        frame = mac("h12") + mac("h5") + bytes.fromhex(header) + marker()

        def passes_unaided():
            before = punts()
            with Sniffer(fat_tree, "h12") as receiver:
                send_frames(fat_tree, "h5", *[frame] * 20)
                eventually(lambda: len(receiver.frames(frame)) == 20, "the frames")
            return punts() < before + 20

        eventually(passes_unaided, header)


def test_frames_for_the_link_alone_are_not_flooded(fat_tree):
    lacp = bytes.fromhex("0180c2000002") + mac("h1") + b"\x88\x09" + marker()
    with Sniffer(fat_tree, "h2") as neighbour:
        send_frames(fat_tree, "h1", lacp)
        assert_arrives(fat_tree, "h1", "h2", BROADCAST + mac("h1") + UNKNOWN_TYPE + marker())
        assert not neighbour.frames(lacp)


def dhcp(source, target, operation, kind, own, given, tag=b""):
    bootp = (struct.pack("!BBBxI8x", operation, 1, 6, 7) + socket.inet_aton(given) + bytes(8)
             + (source if operation == 1 else target) + bytes(202)
             + bytes.fromhex("63825363 3501") + bytes([kind, 255]) + marker())
    ports = (68, 67) if operation == 1 else (67, 68)
    return ((BROADCAST if operation == 1 else target) + source + tag + b"\x08\x00"
            + struct.pack("!BxH4xBB2x", 0x45, 28 + len(bootp), 64, 17) + socket.inet_aton(own)
            + b"\xff" * 4 + struct.pack("!HHH2x", *ports, 8 + len(bootp)) + bootp)


def test_h3_dhcp_crosses_pods_tagged_or_not(fat_tree):
    for client, tag, lease in (("h9", b"", "10.1.0.9"), ("h10", b"\x81\0\0\5", "10.1.0.10")):
        assert_arrives(fat_tree, client, "h4",
                       dhcp(mac(client), None, 1, 3, "0.0.0.0", "0.0.0.0", tag))
        assert_arrives(fat_tree, "h4", client,
                       dhcp(mac("h4"), mac(client), 2, 5, address("h4"), lease, tag))
        hosts = {host["name"]: host["ips"] for host in epcctl(fat_tree, "topology")["hosts"]}
        assert hosts[client] == [address(client), lease]
    assert not any("0.0.0.0" in addresses for addresses in hosts.values())


def test_h4_replays_and_forged_vector_addresses_go_nowhere(fat_tree, shared_setup):
    needle = marker()
    with Sniffer(fat_tree) as ports:
        assert_arrives(fat_tree, "h1", "h16", mac("h16") + mac("h1") + UNKNOWN_TYPE + needle)
        probe = eventually(lambda: [frame for frame in ports.frames(b"\x88\xb6")
                                    if frame[12:14] == b"\x88\xb6" and frame[14] >> 4 == 1])[0]
        lldp = [frame for frame in ports.frames() if frame[12:14] == b"\x88\xcc"]
        replays = [probe, mac("h16") + mac("h1") + LABELLED + needle]
        if shared_setup in OVS:
            lldp = lldp or eventually(lambda: ports.frames(b"\x88\xcc\x02\x07"))
            replays += ports.frames(needle)[1:]

    def dropped():
        stats = epcctl(fat_tree, "stats")
        return (stats["scof"]["dropped_forged"] + stats["drops"].get("untrusted_port", 0),
                stats.get("openflow", {}).get("dropped_bad_probe", 0))

    before, (forged, probes) = graph(fat_tree), dropped()
    with Sniffer(fat_tree) as ports:
        send_frames(fat_tree, "h1", *replays, *lldp[:20])
        eventually(lambda: dropped()[0] == forged + len(replays)
                   and dropped()[1] >= probes + len(lldp[:20]), "the drops to be counted")
        time.sleep(LINGER)
        assert {port for port, _ in ports.arrivals(needle)} == {"s7-eth1"}
    assert graph(fat_tree) == before


@on(ALL, 3)
def test_traffic_follows_failing_links(fat_tree):
    assert pings(fat_tree, "h1", address("h16"))
    for gone, left in (("s5", "s6"), ("s6", "s5")):
        for state, wanted in (("down", {left}), ("up", {gone, left})):
            fat_tree.do("link", "s7", gone, state)
            fat_tree.do("wait")
            assert {path[1] for path in routes(fat_tree, "h1", "h16")} == wanted
            needle = marker()
            with (Sniffer(fat_tree) as ports,
                  open_socket(fat_tree, "h16", socket.SOCK_DGRAM) as server):
                server.bind((address("h16"), 0))
                for _ in range(30):
                    with open_socket(fat_tree, "h1", socket.SOCK_DGRAM) as client:
                        client.sendto(needle, server.getsockname())
                        assert server.recv(100) == needle
                assert {port[:2] for port, _ in ports.arrivals(needle)} & {"s5", "s6"} == wanted


@on(ALL, 3)
def test_h1_h2_hosts_move_or_have_never_spoken(start_lab):
    lab = start_lab("leafspine,2,3,1")
    roaming = mac("h9")
    for number, place in enumerate(["h2", "h3", "h1", "h2"]):
        send_frames(lab, place, BROADCAST + roaming + UNKNOWN_TYPE + marker())
        eventually(lambda: len(epcctl(lab, "topology")["hosts"]) == 4
                   and epcctl(lab, "stats")["events"]["host_move"] == number)
        settled(lab)
        for peer in {"h1", "h2", "h3"} - {place}:
            assert_arrives(lab, peer, place, roaming + mac(peer) + UNKNOWN_TYPE + marker())
            assert_arrives(lab, place, peer, mac(peer) + roaming + UNKNOWN_TYPE + marker())

    silent = "02:00:00:00:00:33"
    lab.run("h3", "sh", "-c", "sysctl -qw net.ipv6.conf.all.disable_ipv6=1 && "
            f"ip link set h3-eth0 address {silent} && "
            f"ip neighbour replace 10.0.0.1 lladdr {mac('h1').hex(':')} dev h3-eth0")
    lab.run("h1", "ip", "neighbour", "replace", "10.0.0.3", "lladdr", silent, "dev", "h1-eth0")
    assert silent not in json.dumps(epcctl(lab, "topology"))
    assert pings(lab, "h1", "10.0.0.3")


def settled(lab):
    eventually(lambda: epcctl(lab, "status")["settled"], "the network to settle")


@on(OVS[::2], 1)
def test_a_new_flow_costs_4_messages_and_one_more_for_each_edge_on_the_way(start_lab):
    """Chains of 3, 8 and 13 switches, and one of 5 with a host in its middle, side by side."""
    links = [*chain("h1", *numbered(1, 3), "h2"), *chain("h3", *numbered(4, 11), "h4"),
             *chain("h5", *numbered(12, 24), "h6"), *chain("h7", *numbered(25, 29), "h8"),
             ("h9", "s27")]
    lab = start_lab(links)
    for source, target, flow_mods in (("h1", "h2", 2), ("h3", "h4", 2), ("h5", "h6", 2),
                                      ("h7", "h8", 3)):
        assert cost_of_a_flow(lab, source, target, address(target)) == Counter(
            PACKET_IN=1, FLOW_MOD=flow_mods, PACKET_OUT=1, BARRIER_REQUEST=flow_mods - 1)


@on(OVS[1::2], 0)
def test_a_proactive_flow_costs_no_message(start_lab):
    lab = start_lab(chain("h1", *numbered(1, 3), "h2"))
    assert not cost_of_a_flow(lab, "h1", "h2", address("h2"))


@on(OVS, 1)
def test_the_longest_vector_address_works_and_one_bit_more_is_a_named_error(start_lab):
    """Five switches of 129 ports take 40 bits, and one of 65 another 7."""
    links = [*chain("h1", *numbered(1, 8), "h2"), *chain("s7", "s9", "s10", "h3")]
    links += [(switch, switch) for switch in numbered(2, 6) for _ in range(64)]
    links += [("s7", "s7")] * 31
    lab = start_lab(links)
    assert pings(lab, "h1", "10.0.0.2", "-M", "do", "-s", "1472")
    error = epcctl(lab, "path", "h1", "h3")["error"]
    assert error["code"] == "path_too_long" and "48 bits" in error["message"]
    assert not pings(lab, "h1", "10.0.0.3", "-W0.3")
    assert epcctl(lab, "stats")["scof"]["dropped_path_too_long"] == 1
    assert "too long for a vector address" in (lab.run_dir / "controller.log").read_text()
    assert pings(lab, "h2", "10.0.0.3")


@on(EPC, 0)
def test_f10_a_prefix_reaches_across_64_switches(start_lab):
    shapes.test_f10_the_longest_path_works_and_one_hop_more_is_a_named_error(start_lab)


@on(ALL, 1)
def test_f7_parallel_links_loops_and_separate_parts(start_lab):
    shapes.test_f7_parallel_links_loops_and_separate_parts(start_lab)


@on(ALL, 0)
def test_f8_sparse_dpids_and_shuffled_ports(start_lab):
    lab = start_lab("""
        switches: {s1: {dpid: 0xffffffffffffffff}, s2: {dpid: 9007199254740993}, s3: {dpid: 7}}
        hosts: [h1, h2]
        links: [[s2:500, s3:9], [h2, s3:300], [s1:9, s2:300], [h1, s1:500]]
    """)
    assert graph(lab) == cables("s2:500 s3:9", "h2:0 s3:300", "s1:9 s2:300", "h1:0 s1:500")
    assert [switch["dpid"] for switch in epcctl(lab, "topology")["switches"]] == [
        "ffffffffffffffff", "0020000000000001", "0000000000000007"]
    assert_all_pairs_ping(lab, 2)


@on(ALL[:3], 1)
def test_f2_arp_for_absent_addresses_disturbs_nothing(start_lab, stack):
    fabric.test_f2_arp_for_absent_addresses_disturbs_nothing(start_lab, stack, "plain")


@on(ALL[:3], 0)
@pytest.mark.parametrize("spec, hosts", [
    ("fattree,2", 2), ("linear,1", 1), ("linear,5", 5), ("ring,6", 6), ("tree,3,2", 8),
    ("torus,3,4", 12), ("leafspine,2,4,3", 12), ("jellyfish,10,5,1", 10),
    (str(shapes.EXAMPLES / "campus.yaml"), 3)])
def test_every_spec_runs(start_lab, spec, hosts):
    assert_all_pairs_ping(start_lab(spec), hosts)


@on(OVS[:2], 1)
def test_links_switches_and_the_controller_fail_and_return(start_lab):
    lab = start_lab([*chain("h1", "s1", "s2", "s3", "h2"), *chain("s1", "s4", "s5", "s6", "s3"),
                     ("h3", "s5")], "--set", "openflow.probe_ms=300")
    for commands in (["link s1 s2 blackhole"], ["link s1 s2 up"], ["kill s2", "start --empty s2"],
                     ["kill s3", "start --empty s3"], ["kill controller", "start controller"]):
        assert_all_pairs_ping(lab, 3)
        for command in [*commands, "wait"]:
            lab.do(*command.split())
    assert_all_pairs_ping(lab, 3)


@on([OVS[0], EPC[0]], 0)
def test_idle_routes_go(start_lab):
    lab = start_lab("tree,2,2", "--set", "scof.idle_seconds=1")
    before = entries(lab)
    for _ in range(2):
        assert_all_pairs_ping(lab, 4)
        eventually(lambda: entries(lab) == before and not epcctl(lab, "stats")["scof"]["routes"])


@on([OVS[1], EPC[0]], 0)
def test_quiet_hosts_stay_and_dead_ones_age_out(start_lab):
    lab = start_lab("tree,2,2", "--set", "hosts.age_seconds=2")
    lab.do("link", "h4", "s3", "blackhole")
    eventually(lambda: "h4" not in json.dumps(epcctl(lab, "topology")))
    assert [host["name"] for host in epcctl(lab, "topology")["hosts"]] == ["h1", "h2", "h3"]


@on(OVS[:2], 1)
def test_others_go_on_while_a_host_floods_new_addresses(start_lab, setup):
    options = ["-OOpenFlow13"] * ("proactive" in setup)
    lab = start_lab([("h1", "s1"), ("h2", "s1"), *chain("s1", "s2", "s3", "h3")])
    baseline.assert_others_go_on_during_a_flood(lab, lambda: "in_port=1 actions=drop" in "".join(
        baseline.flows(lab, "s1", *options)))


@on(OVS[:1], 1)
def test_a_host_that_floods_lldp_is_muted_in_its_switch(start_lab):
    lab = start_lab(chain("h1", "s1", "s2", "s3", "h2"), "--set", "openflow.packet_in_rate=10")
    lldp = bytes.fromhex("0180c200000e") + mac("h1") + b"\x88\xcc" + bytes(46)

    def is_muted():
        send_frames(lab, "h1", *[lldp] * 40)
        return any("in_port=1,dl_type=0x88cc actions=drop" in flow
                   for flow in baseline.flows(lab, "s1"))

    eventually(is_muted)
    eventually(lambda: pings(lab, "h1", address("h2")))
    assert epcctl(lab, "stats")["events"]["link_down"] == 0


@on(OVS[:1], 1)
def test_stats_lists_the_frames_of_nodes_with_an_agent_alone(fat_tree):
    text = fat_tree.attempt("epcctl", "stats").stdout
    rows = text.partition("\nNODE ")[2].splitlines()[1:]
    core = [f"s{n}" for n in range(1, 21) if n <= 4 or n % 4 in (1, 2)]
    assert [row.split()[0] for row in rows] == ["(all)", *core]


@on(OVS[:1], 0)
def test_a_port_has_only_its_share_of_flows(start_lab):
    lab = start_lab("leafspine,2,2,1", "--set", "openflow.flows_per_port=10")
    before = entries(lab)["s3"]
    with open_socket(lab, "h2", socket.SOCK_DGRAM) as server:
        server.bind(("10.0.0.2", 0))
        for _ in range(30):
            with open_socket(lab, "h1", socket.SOCK_DGRAM) as client:
                client.sendto(b"new", server.getsockname())
                assert server.recv(9) == b"new"
    assert entries(lab)["s3"] == before + 10
