"""Networks whose switches are all the simulated circuit, in the one build that `make fpga` makes.

The scenarios that hold for every data plane are taken from the files that define them.
"""

import shutil
from concurrent.futures import ThreadPoolExecutor

import pytest
from conftest import BUILD
from support import (EXAMPLES, Sniffer, address, assert_all_pairs_ping, epcctl, eventually, mac,
                     marker, pings, run)
from test_examples import assert_ordinary_traffic_works, behind_labels, drops, send_datagram
from test_forwarding import (test_f1_first_pingall_in_a_looped_network_loses_nothing,
                             test_f3_tcp_copies_100_megabytes_with_default_offloads,
                             test_f3_udp_is_echoed_with_default_offloads,
                             test_f3_udp_segmentation_offload_arrives_as_datagrams,
                             test_f4_full_sized_and_fragmented_pings_cross_the_longest_path,
                             test_p1_any_frame_arrives_byte_for_byte,
                             test_p1_the_shortest_and_longest_frames_arrive_byte_for_byte)

__all__ = [
    "test_f1_first_pingall_in_a_looped_network_loses_nothing",
    "test_f3_tcp_copies_100_megabytes_with_default_offloads",
    "test_f3_udp_is_echoed_with_default_offloads",
    "test_f3_udp_segmentation_offload_arrives_as_datagrams",
    "test_f4_full_sized_and_fragmented_pings_cross_the_longest_path",
    "test_p1_any_frame_arrives_byte_for_byte",
    "test_p1_the_shortest_and_longest_frames_arrive_byte_for_byte",
]


@pytest.fixture(scope="module")
def datapath():
    return "fpga"


def test_the_tunnel_is_loaded_into_the_running_circuits(start_lab):
    lab = start_lab("fattree")
    assert len(epcctl(lab, "pipeline", "load", EXAMPLES / "tunnel.yaml")["nodes"]) == 20
    needle = marker()
    assert pings(lab, "h1", address("h16"))
    with Sniffer(lab) as switches, Sniffer(lab, "h16") as receiver:
        send_datagram(lab, "h1", "h16", needle)
        arrived = eventually(lambda: receiver.frames(needle))[0]
        hops = [behind_labels(frame) for frame in switches.frames(needle)
                if frame[6:12] == mac("h1")]
    assert arrived[12:14] == hops[0][0] == b"\x08\x00"
    assert hops[1:] == [(b"\x12\x12", b"\x08\x00\x00\x07" + arrived[14:])] * 4
    assert_ordinary_traffic_works(lab)


def test_p4_a_new_tree_under_a_running_ping_and_then_bad_ones(start_lab, tmp_path):
    lab = start_lab("linear,3")
    assert "fpga data plane" in lab.messages
    tree = tmp_path / "tree.yaml"
    assert pings(lab, "h1", address("h3"))
    with ThreadPoolExecutor(1) as pool:
        pinging = pool.submit(lab.run, "h1", "ping", "-q", "-c300", "-i0.01", "-W20", address("h3"))
        turn = 0
        while not pinging.done() or turn < 2:
            turn += 1
            tree.write_text(f"headers: {{mine: {{after: {{udp.dport: {5000 + turn}}}, "
                            "fields: {x: 8}}}\n"
                            "tables: {mine: {when: mine, do: drop mine}}\n")
            assert len(epcctl(lab, "pipeline", "load", tree)["nodes"]) == 3
        answered = pinging.result()
    assert "300 received, 0% packet loss" in answered

    tree.write_text("tables:\n  mine: {when: udp.dprot, do: flood}\n")
    assert "tree.yaml:2" in epcctl(lab, "pipeline", "load", tree)["error"]["message"]
    tree.write_text("tables:\n  mine: {do: ethernet.type = random}\n")
    assert "the circuit has no random" in epcctl(lab, "pipeline", "load", tree)["error"]["message"]
    send_datagram(lab, "h1", "h3", b"hello", 5000 + turn)
    eventually(lambda: drops(lab, "mine") == 1)
    assert_all_pairs_ping(lab, 3)


def test_entries_are_added_counted_and_refused_when_the_tcam_is_full(start_lab, tmp_path):
    rules = tmp_path / "rules.yaml"
    rules.write_text("tables: {acl: {keys: [udp.dport], lookup: masked, actions: {no: drop acl}}}")
    lab = start_lab("linear,3", "--pipeline", str(rules))
    assert pings(lab, "h1", address("h3"))
    assert "error" not in epcctl(lab, "table", "add", "acl", "udp.dport=7", "do=no")
    send_datagram(lab, "h1", "h3", b"hello", 7)
    eventually(lambda: drops(lab, "acl") == 1)

    (tmp_path / "many").write_text("".join(f"udp.dport={100 + n} do=no\n" for n in range(64)))
    refusal = epcctl(lab, "table", "load", "acl", tmp_path / "many")["error"]
    assert "64 TCAM rows" in refusal["message"]
    (node,) = epcctl(lab, "table", "show", "acl", "--switch", "s1")["nodes"]
    assert [entry["packets"] for entry in node["entries"]] == [1]

    def is_balanced():
        frames = epcctl(lab, "stats")["frames"]
        return frames["in"] + frames["made"] == frames["out"] + frames["dropped"] + frames["punted"]

    eventually(is_balanced, "every frame to be accounted for")


def test_without_the_model_the_lab_says_how_to_get_it(tmp_path):
    for folder in ("bin", "lib"):
        shutil.copytree(BUILD / folder, tmp_path / folder, ignore=shutil.ignore_patterns("fpga"))
    result = run(tmp_path / "bin/epc-controller", "--topo", "linear,2", "--datapath", "fpga")
    assert result.returncode and "make fpga" in result.stderr


@pytest.mark.parametrize("command, cause", [
    ("epc-host --iface lo --datapath fpga", "is for switches"),
    ("epc-agent --name s1 --datapath user --device /nonexistent", "for --datapath fpga only"),
])
def test_the_circuit_is_only_for_switches(command, cause):
    name, *arguments = command.split()
    result = run(BUILD / "bin" / name, "--controller", "unix:/nonexistent", *arguments)
    assert cause in result.stderr
