"""R1 to R5, and the other single failures. In a ring of five, h1 reaches h3 by s1, s2 and s3."""

import json
import re
import subprocess
import time

import pytest
from epclab.stream import Stream
from support import (EXAMPLES, address, assert_all_pairs_ping, assert_no_storm, copy_by_tcp, epcctl,
                     eventually, graph, keep, pings, routes)

SHORT, LONG = [["s1", "s2", "s3"]], [["s1", "s5", "s4", "s3"]]
CHECKS_SECONDS = 1.5  # Longer than a silent link takes to be found.


@pytest.fixture(scope="module", params=["agent", "plain"])
def host_kind(request):
    return request.param


def stream(lab, source="h1", target="h3"):
    return Stream(lab, source, target, address(target))


def assert_tables_equal_the_intent(lab):
    assert epcctl(lab, "audit")["mended"] == []


def test_r1_a_cut_link_is_avoided_with_no_controller_and_used_again(start_lab):
    lab = start_lab("ring,5")
    with stream(lab) as flow:
        with lab.frozen("controller"):
            lab.do("link", "s1", "s2", "down")
            flow.wait()
            assert pings(lab, "h3", address("h1"))
        eventually(lambda: routes(lab, "h1", "h3") == LONG)
        flow.wait()
        lab.do("link", "s1", "s2", "up")
        eventually(lambda: routes(lab, "h1", "h3") == SHORT)
        flow.wait()
    assert len(set(flow.arrived)) == len(flow.arrived)
    assert_all_pairs_ping(lab, 5)
    assert_no_storm(lab)


def test_r2_a_link_that_drops_everything_is_avoided(start_lab):
    lab = start_lab("ring,5")
    with stream(lab) as flow:
        lab.do("link", "s1", "s2", "blackhole")
        flow.wait()
        assert routes(lab, "h1", "h3") == LONG
        lab.do("link", "s1", "s2", "up")
        eventually(lambda: routes(lab, "h1", "h3") == SHORT)
    assert_all_pairs_ping(lab, 5)


def test_r3_the_controller_restarts_under_traffic(start_lab):
    lab = start_lab("ring,5")
    assert pings(lab, "h2", address("h4"))
    with stream(lab) as flow:
        lab.do("kill", "controller")
        copy_by_tcp(lab, "h1", "h3", address("h3"), 2)
        lab.do("link", "s3", "s4", "down")  # So h2's path to h4 is stale.
        lab.do("start", "controller")
        lab.do("wait")
        flow.wait(500)
    assert flow.lost == 0
    assert routes(lab, "h2", "h4") == [["s2", "s1", "s5", "s4"]]
    assert_all_pairs_ping(lab, 5)
    assert_tables_equal_the_intent(lab)


def test_r4_a_switch_comes_back_empty(start_lab):
    lab = start_lab("linear,3")
    with stream(lab) as flow:
        lab.do("kill", "s2")
        lab.do("start", "s2", "--empty")
        flow.wait()
    lab.do("wait")
    assert_all_pairs_ping(lab, 3)
    assert_tables_equal_the_intent(lab)


def test_r5_a_full_queue_raises_no_alarm(start_lab, stack):
    lab = start_lab("ring,5", "--link", "bw=10")
    flood = ("import socket, time\nhandle, start = socket.socket(type=2), time.monotonic()\n"
             "for n in range(7000):\n"
             "    time.sleep(max(0, start + n / 1750 - time.monotonic()))\n"
             "    handle.sendto(bytes(1400), ('10.0.0.3', 9))")
    assert_all_pairs_ping(lab, 5)
    before = graph(lab), (lab.run_dir / "controller.log").read_text()
    senders = [keep(stack, lab.spawn(host, "/usr/bin/python3", "-c", flood))
               for host in ("h1", "h2")]
    while any(sender.poll() is None for sender in senders):
        assert len(graph(lab)) == 10 and routes(lab, "h1", "h3") == SHORT
        time.sleep(0.1)
    assert [sender.returncode for sender in senders] == [0, 0]
    assert re.search(r"dropped [1-9]", lab.run("s2", "tc", "-s", "qdisc"))
    assert (graph(lab), (lab.run_dir / "controller.log").read_text()) == before


agent_hosts = pytest.mark.parametrize("host_kind", ["agent"], indirect=True)


@agent_hosts
def test_a_cut_link_stays_cut_when_both_its_agents_restart(start_lab):
    lab = start_lab("linear,2")
    lab.do("link", "s1", "s2", "down")
    for node in ("s1", "s2"):
        lab.do("kill", node)
        lab.do("start", node)
    assert "UP" not in lab.run("s1", "ip", "-brief", "link", "show", "s1-eth2")
    lab.do("wait")
    assert len(graph(lab)) == 2


@agent_hosts
def test_two_cuts_make_no_loop(start_lab):
    lab = start_lab("ring,5")
    assert pings(lab, "h1", address("h3"))
    with lab.frozen("controller"):
        lab.do("link", "s1", "s2", "down")
        lab.do("link", "s4", "s5", "down")
        assert not pings(lab, "h1", address("h3"), "-W0.3")
    nodes = epcctl(lab, "stats")["nodes"]
    assert sum(port["rx_packets"] for node in nodes for port in node["ports"]) < 3000


@agent_hosts
@pytest.mark.mostly("ebpf")
def test_detours_grow_with_ports_and_are_counted_apart(start_lab):
    lab = start_lab("leafspine,2,3,4")
    assert_all_pairs_ping(lab, 12)
    switches = epcctl(lab, "topology")["switches"]
    assert sorted(node["standby_entries"] for node in switches) == [2, 2, 2, 3, 3]
    assert max(node["entries"] for node in switches) <= 4


@agent_hosts
@pytest.mark.mostly("ebpf")
def test_a_link_that_drops_one_direction_is_avoided(start_lab):
    lab = start_lab("ring,5")
    link = next(each for each in graph(lab) if (each[0][0], each[1][0]) == ("s1", "s2"))
    lab.run("s1", "tc", "qdisc", "add", "dev", f"s1-eth{link[0][1]}", "root", "blackhole")
    eventually(lambda: link not in graph(lab))
    assert len(graph(lab)) == 9
    assert_all_pairs_ping(lab, 5)


@agent_hosts
def test_a_stalled_agent_costs_no_link(start_lab):
    lab = start_lab("ring,5")
    before = graph(lab)
    with lab.frozen("s2"):
        end = time.monotonic() + CHECKS_SECONDS
        while time.monotonic() < end:
            assert graph(lab) == before
    assert_all_pairs_ping(lab, 5)


@agent_hosts
@pytest.mark.mostly("ebpf")
def test_a_flapping_link_is_held_out_and_returns(start_lab):
    lab = start_lab("ring,5")

    def flap():
        eventually(lambda: len(graph(lab)) == 10)
        lab.do("link", "s1", "s2", "down")
        eventually(lambda: len(graph(lab)) == 9)
        lab.do("link", "s1", "s2", "up")
        return "keeps failing" in (lab.run_dir / "controller.log").read_text()

    assert not flap()
    eventually(flap)
    eventually(lambda: len(graph(lab)) == 10)


@pytest.mark.parametrize("datapath", ["ebpf"], indirect=True)
@pytest.mark.parametrize("node", ["s1", "s2"])
def test_an_ebpf_agent_restarts_with_no_loss(start_lab, node, tmp_path):
    (tmp_path / "count.yaml").write_text(
        "registers: {seen: 2 x 64}\ntables: {count: {when: udp, do: 'seen[0] += 1'}}\n")
    lab = start_lab("linear,3", "--pipeline", str(tmp_path / "count.yaml"))
    assert "error" not in epcctl(lab, "register", "write", "seen", "1", "4711", "--switch", node)
    with stream(lab) as flow:
        lab.do("kill", node)
        flow.wait(1000)
        lab.do("start", node)
        lab.do("wait")
        flow.wait(500)
    assert flow.lost == 0
    assert "4711" in json.dumps(epcctl(lab, "register", "read", "seen", "1", "--switch", node))
    assert_all_pairs_ping(lab, 3)


@agent_hosts
def test_a_restarted_controller_sends_only_differences(start_lab):
    lab = start_lab("ring,5")  # Where no port has two detours to choose from.
    assert_all_pairs_ping(lab, 5)
    before = epcctl(lab, "topology")
    lab.do("kill", "controller")
    lab.do("start", "controller")
    lab.do("wait")
    assert epcctl(lab, "status")["changes_sent"] == 0
    assert ({node["name"]: node["entries"] for node in epcctl(lab, "topology")["hosts"]}
            == {node["name"]: node["entries"] for node in before["hosts"]})


@agent_hosts
@pytest.mark.parametrize("holds_graph", [True, False])
def test_new_pairs_need_no_controller_if_hosts_hold_the_graph(start_lab, holds_graph):
    lab = start_lab("fattree", "--set", f"routing.hosts_hold_graph={holds_graph}")
    lab.do("kill", "controller")
    if holds_graph:
        assert_all_pairs_ping(lab, 16)
    else:
        assert not pings(lab, "h1", address("h16"), "-W0.3")


@agent_hosts
@pytest.mark.mostly("ebpf")
def test_routes_and_pipelines_outlast_the_lab(start_lab, tmp_path):
    options = EXAMPLES / "subnets.yaml", "--state", str(tmp_path / "state")
    first = start_lab(str(options[0]), *options[1:])
    for route in ("192.0.2.0/24 blackhole", "198.51.100.0/24 port 1", "203.0.113.0/24 prohibit",
                  "2001:db8:9::/48 nexthop via fe80::1 port 1 weight 3 nexthop via 2001:db8::7"):
        assert "error" not in epcctl(first, "route", "add", *route.split())
    assert "error" not in epcctl(first, "route", "delete", "203.0.113.0/24")
    assert "error" not in epcctl(first, "pipeline", "load", str(EXAMPLES / "firewall.yaml"))

    def added(lab):
        listed = subprocess.check_output(lab.command_line("epcctl", "route", "list"), text=True)
        return ([line.split() for line in listed.splitlines() if "static" in line],
                epcctl(lab, "pipeline", "list"))

    before = added(first)
    first.stop()
    assert len(before[0]) >= 3 and added(start_lab(str(options[0]), *options[1:])) == before
