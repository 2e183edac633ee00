"""OpenFlow against real Open vSwitch: in the lab, by hand, and under stock Mininet."""

import re
import socket
import subprocess
import threading
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from pathlib import Path

import pytest

from epclab.daemon import Logs
from epclab import Lab
from epclab.experiments.messages import cost_of_a_flow
from epclab.ovs import Bridge, OpenVswitch
from epclab.programs import program
from support import (BROADCAST, UNKNOWN_TYPE, Sniffer, address, assert_all_pairs_ping,
                     assert_no_storm, cables, copy_by_tcp, epcctl, eventually, graph, keep, mac,
                     marker, open_socket, pings, run, send_frames)

HERE = Path(__file__).parent


@pytest.fixture
def ovs_lab(stack, tmp_path):
    def start(topo, *arguments):
        if "\n" in topo:
            (tmp_path / "net.yaml").write_text(topo)
            topo = tmp_path / "net.yaml"
        lab = stack.enter_context(Lab(topo, "--switches", "ovs", *arguments))
        stack.callback(lambda: print(lab.messages))
        return lab

    return start


def flows(lab, switch, *options):
    return sorted(lab.run(switch, "ovs-ofctl", "--no-stats", *options, "dump-flows",
                          switch).splitlines())


def test_a_fat_tree_forwards_with_no_storm(ovs_lab):
    lab = ovs_lab("fattree")
    assert_all_pairs_ping(lab, 16)
    assert_no_storm(lab)
    copy_by_tcp(lab, "h1", "h16", "10.0.0.16", 10)
    assert pings(lab, "h1", "10.0.0.16", "-s", "30000")
    assert len(epcctl(lab, "topology")["hosts"]) == 16
    assert epcctl(lab, "stats")["events"]["host_move"] == 0


def test_odd_links_numbers_and_names(ovs_lab):
    lab = ovs_lab("""
switches: {s1: {dpid: 0xfedcba9876543210}, Zürich: {dpid: 5}}
hosts: [h1, h2]
links: [[h1, s1:500], [s1:9, Zürich:300], [s1:3, Zürich:4], [s1:5, s1:6], [Zürich:1, h2]]
""")
    assert graph(lab) == cables("h1:0 s1:500", "s1:9 Zürich:300", "s1:3 Zürich:4", "s1:5 s1:6",
                                "Zürich:1 h2:0")
    assert_all_pairs_ping(lab, 2)
    assert_no_storm(lab)


@pytest.mark.parametrize("length", [3, 13])
def test_a_new_flow_costs_n_plus_2_messages(ovs_lab, length):
    names = [f"s{number}" for number in range(1, length + 1)]
    chain = ", ".join(f"[{a}, {b}]" for a, b in zip(["h1", *names], [*names, "h2"]))
    lab = ovs_lab(f"switches: [{', '.join(names)}]\nhosts: [h1, h2]\nlinks: [{chain}]\n")
    assert cost_of_a_flow(lab, "h1", "h2", address("h2")) == Counter(
        PACKET_IN=1, FLOW_MOD=length, PACKET_OUT=1, BARRIER_REQUEST=length - 1)


def test_links_switches_and_the_controller_fail_and_return(ovs_lab):
    lab = ovs_lab("ring,3", "--set", "openflow.probe_ms=300")
    assert_all_pairs_ping(lab, 3)
    for a, b, state in (("s1", "s2", "down"), ("s1", "s2", "blackhole"), ("h1", "s1", "down")):
        for now in (state, "up"):
            lab.do("link", a, b, now)
            lab.do("wait")
            assert pings(lab, "h1", "10.0.0.2") == (a == "s1" or now == "up")

    lab.do("kill", "s2")
    assert pings(lab, "h1", "10.0.0.2")
    lab.do("start", "--empty", "s2")
    lab.do("wait")
    assert_all_pairs_ping(lab, 3)

    lab.run("s1", "ovs-ofctl", "add-flow", "s1", "cookie=7,priority=9,sctp,actions=drop")
    before = flows(lab, "s1")
    lab.do("kill", "controller")
    assert pings(lab, "h1", "10.0.0.2")
    lab.do("start", "controller")
    lab.do("wait")
    assert flows(lab, "s1") == before
    assert epcctl(lab, "stats")["openflow"]["sent_flow_mod"] == 0
    assert_all_pairs_ping(lab, 3)


def test_h1_a_move_takes_one_frame(ovs_lab):
    lab = ovs_lab("ring,3")
    # A fourth address, since the real hosts go on speaking where they are.
    send_frames(lab, "h2", BROADCAST + mac("h9") + UNKNOWN_TYPE + bytes(46))
    eventually(lambda: len(epcctl(lab, "topology")["hosts"]) == 4)
    needle = marker()
    send_frames(lab, "h1", mac("h9") + mac("h1") + UNKNOWN_TYPE + b"makes a flow" * 4)
    eventually(lambda: "0x1234" in "".join(flows(lab, "s1")))
    # Other bytes than before: the same ones so soon would be the flood coming back through a loop.
    send_frames(lab, "h3", BROADCAST + mac("h9") + UNKNOWN_TYPE + marker())
    eventually(lambda: "0x1234" not in "".join(flows(lab, "s1")))
    with Sniffer(lab, "h3") as arrivals:
        send_frames(lab, "h1", mac("h9") + mac("h1") + UNKNOWN_TYPE + needle)
        eventually(lambda: arrivals.frames(needle))
    assert epcctl(lab, "stats")["events"]["host_move"] == 1


def test_others_go_on_while_a_host_floods_new_addresses(ovs_lab):
    lab = ovs_lab("tree,1,3")
    assert_others_go_on_during_a_flood(
        lab, lambda: epcctl(lab, "stats")["openflow"]["dropped_over_rate"])


def assert_others_go_on_during_a_flood(lab, is_limited):
    stop = threading.Event()

    def flood(handle):
        for number in range(200_000):
            source = (6 << 40 | number).to_bytes(6, "big")
            handle.sendto(BROADCAST + source + UNKNOWN_TYPE + bytes(46), ("h1-eth0", 0))
            if number % 10 == 0 and stop.wait(0.001):
                return

    with (open_socket(lab, "h1", socket.SOCK_RAW, socket.AF_PACKET) as handle,
          ThreadPoolExecutor(1) as pool):
        flooding = pool.submit(lab.call, "h1", lambda: flood(handle))
        try:
            eventually(is_limited)
            eventually(lambda: pings(lab, "h2", "10.0.0.3"))
            assert not flooding.done()
        finally:
            stop.set()
    assert len(epcctl(lab, "topology")["hosts"]) == 256 + 2


def test_capture(ovs_lab, tmp_path):
    lab = ovs_lab("linear,2")
    with open(tmp_path / "link.pcap", "wb") as file:
        subprocess.run(lab.command_line("epc-lab", "capture", "--count", "2", "s1", "s2"),
                       stdout=file, check=True, timeout=30)
    decoded = run("tshark", "-r", tmp_path / "link.pcap").stdout
    assert "LLDP" in decoded and "Malformed" not in decoded


@pytest.fixture
def bridge(by_hand, stack, tmp_path_factory):
    """Open vSwitch in the namespace s1, with the bridge s1 and no controller yet."""
    folder = tmp_path_factory.mktemp("ovs")
    for name in ("p1", "p2"):
        by_hand.cable("s1", "hosts", name)
    ovs = stack.enter_context(closing(OpenVswitch(by_hand.namespace("s1"), folder, Logs(folder))))
    ovs.add_bridges([Bridge(ovs, "s1", f"{1:016x}", {1: "p1", 2: "p2"}, folder / "nobody")])
    return ovs


def test_open_vswitch_and_tshark_understand_all_that_apps_can_say(by_hand, bridge, stack):
    folder = by_hand.folder
    built = run("cc", "-shared", "-fPIC", f"-I{HERE.parents[1] / 'include'}", "-o",
                folder / "plugin.so", HERE / "openflow_plugin.c")
    assert built.returncode == 0, built.stderr

    def ofctl(*words):
        return by_hand.run("s1", "ovs-ofctl", "-O", "OpenFlow13", "--no-stats", words[0],
                           f"unix:{bridge.folder}/s1.mgmt", *words[1:])

    def start():
        controller = by_hand.start("s1", "epc-controller", "--run-dir", folder, "--app",
                                   folder / "plugin.so", "--set", "openflow.keep_ms=0")
        controller.says("errors: none")
        controller.says("flows read: 0")
        return controller

    bridge.configure([["set-controller", "s1", "tcp:127.0.0.1:6653"]])
    bridge.configure([["set", "controller", "s1", "max_backoff=1000"]])
    ofctl("add-flow", "priority=77,sctp,actions=drop")
    ofctl("add-flow", "cookie=0xe9c0000000000001,priority=78,sctp,actions=drop")
    with open(folder / "control.pcap", "wb") as file:
        capture = keep(stack, by_hand.call("s1", lambda: subprocess.Popen(
            ["tcpdump", "-i", "lo", "-U", "--immediate-mode", "-B", "65536", "-w", "-"],
            stdout=file, stderr=subprocess.PIPE)))
    capture.stderr.readline()
    controller = start()
    for words in ("s1 said: bad match: a field lacks its prerequisite", "port 2 sent",
                  "s1 has priority 1, 8 fields, ours", "priority 77, 2 fields, foreign",
                  "s1 lost the flow from port 7"):
        controller.says(words)
    eventually(lambda: "priority=78" not in ofctl("dump-flows"))
    table = ofctl("dump-flows") + ofctl("dump-groups")
    for text in (
        "priority=77,sctp",
        "tcp,nw_src=10.0.0.1,nw_dst=10.0.0.0/8,nw_tos=16,nw_ecn=1,tp_src=81,tp_dst=80 "
        "actions=dec_ttl,mod_nw_ttl:9,push_vlan:0x8100,set_field:4101->vlan_vid,"
        "set_queue:2,group:1",
        "ipv6_src=2001:db8::1,ipv6_dst=2001:db8::/32,ipv6_label=0x00005",
        "push_mpls:0x8847,set_field:99->mpls_label,set_mpls_ttl(7),clear_actions,"
        "write_actions(IN_PORT),write_metadata:0x5/0xff,goto_table:3",
        "mpls_label=99,mpls_tc=2,mpls_bos=1 actions=pop_vlan,dec_mpls_ttl,pop_mpls:0x0800,group:3",
        "group_id=1,type=select,bucket=weight:3,watch_port:1,actions=set_field:02:00:00:00:00:07->",
        "group_id=3,type=ff,bucket=watch_port:1,",
    ):
        assert text in table
    assert "priority=9" not in table and "group_id=2" not in table

    controller.process.kill()
    start()
    sent = run(program("epcctl"), "--lab", folder, "stats").stdout
    assert re.search(r"sent_group_mod +2\n", sent), "only the group that comes and goes"
    capture.terminate()
    capture.wait()
    decoded = run("tshark", "-r", folder / "control.pcap", "-Y", "tcp.srcport == 6653", "-V").stdout
    assert not re.search("Malformed|Unknown (action|instruction)|not dissected|undecoded", decoded)
    assert set(re.findall(r"Type: OFPT_(\w+)", decoded)) >= {
        "HELLO", "FEATURES_REQUEST", "SET_CONFIG", "MULTIPART_REQUEST", "FLOW_MOD", "GROUP_MOD",
        "PACKET_OUT", "BARRIER_REQUEST"}


def test_tls_admits_only_a_switch_of_our_own(by_hand, bridge):
    ours, theirs = by_hand.folder / "ours", by_hand.folder / "theirs"
    for folder in (ours, theirs):
        run(program("epcctl"), "cert", folder, "--switch", "edge", "--host", "h1", check=True)
    controller = by_hand.start("s1", "epc-controller", "--run-dir", by_hand.folder, "--certs", ours,
                               "--openflow", "tls:127.0.0.1:6653")
    controller.says("listening for OpenFlow")
    for identity, outcome in ((theirs / "edge", "unknown CA"),
                              (ours / "h1", "not one for a switch"),
                              (ours / "edge", "edge has connected")):
        bridge.configure([["set-ssl", f"{identity}.key", f"{identity}.pem", f"{ours}/ca.pem"],
                          ["set-controller", "s1", "ssl:127.0.0.1:6653"]])
        bridge.configure([["set", "controller", "s1", "max_backoff=1000"]])
        controller.says(outcome)


def test_stock_mininet_with_a_remote_controller(tmp_path):
    result = run("unshare", "--net", "--mount", "--pid", "--fork", "--kill-child", "--mount-proc",
                 "sh", HERE / "stock_mininet.sh", tmp_path, program("epc-controller"))
    assert "0% dropped (72/72 received)" in result.stderr, result.stdout + result.stderr
