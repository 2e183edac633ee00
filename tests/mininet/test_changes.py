"""Links that are cut, shaped or restored, and daemons that are killed, under traffic."""

import time

import pytest

from support import (BROADCAST, LINGER, UNKNOWN_TYPE, Sniffer, address, assert_all_pairs_ping,
                     assert_no_storm, copy_by_tcp, epcctl, eventually, graph, mac, marker, pings,
                     routes, send_frames)

TWO_PORTS = """
    switches: [s1, s2, s3]
    hosts: [h1, h2]
    links: [[h1, s1], [h1, s2], [s1, s3], [s2, s3], [h2, s3]]
"""


def ports_entered(lab, source, target):
    """The switch ports at which one frame arrives on its way."""
    needle = marker()
    with Sniffer(lab) as ports, Sniffer(lab, target) as receiver:
        send_frames(lab, source, mac(target) + mac(source) + UNKNOWN_TYPE + needle)
        eventually(lambda: receiver.frames(needle), "the frame")
        return [port for port, _ in ports.arrivals(needle)]


@pytest.mark.parametrize("cut", ["down", "blackhole"])
def test_traffic_avoids_a_cut_link_and_returns_to_it(start_lab, cut):
    lab = start_lab("ring,4")
    whole = graph(lab)
    assert_all_pairs_ping(lab, 4)
    for _ in range(2):
        lab.do("link", "s1", "s2", cut)
        carrier = lab.run("s1", "cat", "/sys/class/net/s1-eth2/operstate")
        assert (carrier == "up\n") == (cut == "blackhole")
        lab.do("wait")
        assert routes(lab, "h1", "h2") == [["s1", "s4", "s3", "s2"]]
        assert_all_pairs_ping(lab, 4)
        assert len(ports_entered(lab, "h1", "h2")) == 4

        lab.do("link", "s2", "s1", "up")
        lab.do("wait")
        assert graph(lab) == whole
        assert ports_entered(lab, "h1", "h2") == ["s1-eth1", "s2-eth2"]
        assert_no_storm(lab)


def test_broadcast_finds_a_new_tree_whichever_link_is_cut(start_lab, stack):
    lab = start_lab("ring,3")
    receivers = [stack.enter_context(Sniffer(lab, host)) for host in ("h2", "h3")]
    for link in (("s1", "s2"), ("s2", "s3"), ("s3", "s1")):
        lab.do("link", *link, "down")
        lab.do("wait")
        needle = marker()
        send_frames(lab, "h1", BROADCAST + mac("h1") + UNKNOWN_TYPE + needle)
        eventually(lambda: all(receiver.frames(needle) for receiver in receivers), "the broadcast")
        lab.do("link", *link, "up")


def test_flood_follows_a_tree_without_the_routing_app(start_lab, tmp_path):
    (tmp_path / "hub.yaml").write_text("tables: {hub: {phase: forward, do: flood}}")
    lab = start_lab("ring,3", "--no-app", "routing", "--pipeline", str(tmp_path / "hub.yaml"))
    assert_all_pairs_ping(lab, 3)
    for ends in (("s1", "s2"), ("s2", "s3"), ("s3", "s1")):
        lab.do("link", *ends, "down")
        lab.do("wait")
        assert_all_pairs_ping(lab, 3)
        lab.do("link", *ends, "up")
        lab.do("wait")


def test_a_host_with_two_ports_survives_the_loss_of_either(start_lab):
    lab = start_lab(TWO_PORTS)
    assert routes(lab, "h1", "h2") == [["s1", "s3"], ["s2", "s3"]]
    assert_all_pairs_ping(lab, 2)
    for cut, other in (("s1", "s2"), ("s2", "s1")):
        lab.do("link", "h1", cut, "down")
        lab.do("wait")
        assert routes(lab, "h2", "h1") == [["s3", other]]
        assert_all_pairs_ping(lab, 2)
        lab.do("link", "h1", cut, "up")


def test_a_host_with_two_ports_gets_a_broadcast_once_and_its_own_never(start_lab):
    lab = start_lab(TWO_PORTS)
    needle = marker()
    frames = {host: BROADCAST + mac(host) + UNKNOWN_TYPE + needle for host in ("h1", "h2")}
    with Sniffer(lab, "h1") as h1, Sniffer(lab, "h2") as h2:
        for host, frame in frames.items():
            send_frames(lab, host, frame)
        eventually(lambda: h1.frames(needle) and h2.frames(needle), "both broadcasts")
        time.sleep(LINGER)
        assert (h1.frames(needle), h2.frames(needle)) == ([frames["h2"]], [frames["h1"]])


@pytest.mark.parametrize("node, flags", [("s2", []), ("s2", ["--empty"]), ("h1", []),
                                         ("h1", ["--empty"]), ("controller", [])], ids=str)
def test_a_killed_daemon_starts_again_and_traffic_resumes(start_lab, node, flags):
    lab = start_lab("linear,3")
    whole = graph(lab)
    assert pings(lab, "h1", address("h3"))
    lab.do("kill", node)
    assert node not in lab.daemons()
    lab.do("start", node, *flags)
    lab.do("wait")
    assert graph(lab) == whole
    assert_all_pairs_ping(lab, 3)


def test_known_pairs_talk_while_the_controller_is_dead(start_lab):
    lab = start_lab("linear,3")
    assert_all_pairs_ping(lab, 3)
    lab.do("kill", "controller")
    assert_all_pairs_ping(lab, 3)


def test_a_region_is_still_watched_after_its_hosts_have_died(start_lab):
    lab = start_lab("ring,4")
    for host in ("h1", "h2"):
        lab.do("kill", host)
    lab.do("link", "s1", "s2", "blackhole")
    eventually(lambda: not any({a[0], b[0]} == {"s1", "s2"} for a, b in graph(lab)), "the loss")
    assert pings(lab, "h3", address("h4"))


def switch_side(lab, command):
    for port in ("s1-eth2", "s2-eth2"):
        lab.run("s1", *command.format(port).split())


def test_f12_tcp_fills_a_link_shaped_with_tbf(start_lab):
    lab = start_lab("linear,3")
    switch_side(lab, "tc qdisc add dev {} root tbf rate 200mbit burst 32k latency 20ms")
    assert 20 < copy_by_tcp(lab, "h1", "h3", address("h3"), 30) < 220


def test_f12_tcp_crosses_a_link_with_offloads_off(start_lab):
    lab = start_lab("linear,3")
    switch_side(lab, "ethtool -K {} tx off sg off tso off gso off gro off")
    assert copy_by_tcp(lab, "h1", "h3", address("h3"), 30) > 20


def test_link_option_limits_every_link_also_after_a_blackhole(start_lab):
    lab = start_lab("linear,2", "--link", "bw=50,queue=100")
    for link in (("h1", "s1"), ("s1", "s2"), ("s2", "h2")):
        lab.do("link", *link, "blackhole")
        lab.do("link", *link, "up")
    lab.do("wait")
    assert 5 < copy_by_tcp(lab, "h1", "h2", address("h2"), 6) < 55
    for node, ports in (("h1", 1), ("s1", 4)):
        assert lab.run(node, "tc", "qdisc").count("limit 100p") == ports
    assert epcctl(lab, "stats")["events"]["link_up"] >= 3
