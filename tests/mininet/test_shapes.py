"""Networks of every shape are discovered exactly, and carry traffic."""

import json

import pytest

from epclab import topology
from epclab.ready import cable
from support import (EXAMPLES, address, assert_all_pairs_ping, assert_no_storm, cables, epcctl,
                     eventually, graph, pings, routes)


@pytest.mark.mostly("ebpf")
@pytest.mark.parametrize("spec, switches, hosts, links", [
    ("fattree,2", 5, 2, 6),
    ("linear,1", 1, 1, 1),
    ("linear,5", 5, 5, 9),
    ("ring,6", 6, 6, 12),
    ("tree,3,2", 7, 8, 14),
    ("torus,2,3", 6, 6, 18),
    ("leafspine,2,4,3", 6, 12, 20),
    ("jellyfish,10,5,1", 10, 10, 30),
    pytest.param(str(EXAMPLES / "campus.yaml"), 4, 3, 10, id="campus.yaml"),
])
def test_every_spec_runs(start_lab, spec, switches, hosts, links):
    lab = start_lab(spec, "--seed", "3")
    found = epcctl(lab, "topology")
    assert [len(found[kind]) for kind in ("switches", "hosts", "links")] == [switches, hosts, links]
    links = topology.load(spec, topology.Wishes(seed=3)).links
    assert graph(lab) == sorted(cable(link.a, link.b) for link in links)
    assert_all_pairs_ping(lab, hosts)


@pytest.mark.mostly("ebpf")
def test_a_k8_fat_tree_pings_first_time(start_lab):
    lab = start_lab("fattree,8")
    assert_all_pairs_ping(lab, 128)
    assert "MTU" not in lab.messages


@pytest.mark.mostly("user")
def test_sourcey_finds_the_same_graph_with_more_frames(start_lab):
    ours, sourcey = start_lab("fattree"), start_lab("fattree", "--set", "topo.ownership=false")
    assert graph(sourcey) == graph(ours)
    assert (0 < epcctl(ours, "stats")["discovery"]["frames"]
            < epcctl(sourcey, "stats")["discovery"]["frames"])


def test_f7_parallel_links_loops_and_separate_parts(start_lab):
    links = ["h1:0 s1:1", "h2:0 s2:1", "s1:2 s2:2", "s1:3 s2:3", "s1:4 s2:4",  # Parallel.
             "s2:5 s2:6",  # A switch to itself.
             "s2:7 s3:1", "s3:2 s4:1", "s4:2 s2:8",  # A loop with no hosts.
             "h3:0 s5:1", "h4:0 s6:1", "s5:2 s6:2",  # A separate part.
             "s7:1 s8:1", "s7:2 s8:2", "s8:3 s8:4"]  # One that no host reaches; s9 is alone.
    lab = start_lab("switches: [s1, s2, s3, s4, s5, s6, s7, s8, s9]\nhosts: [h1, h2, h3, h4]\n"
                    f"links: {json.dumps([link.split() for link in links])}")
    assert graph(lab) == cables(*links)
    assert len(epcctl(lab, "topology")["switches"]) == 9
    result = lab.pingall()
    assert (result["received"], result["duplicates"]) == (4, 0)
    assert all({a, b} not in ({"h1", "h2"}, {"h3", "h4"}) for a, b in result["lost"])
    assert epcctl(lab, "path", "h1", "h3")["error"]["code"] == "no_path"
    assert_no_storm(lab)


def test_f8_sparse_dpids_and_large_port_numbers(start_lab):
    lab = start_lab("""
        switches:
          s1: {dpid: 0xffffffffffffffff}
          s2: {dpid: 9007199254740993}
          s3: {dpid: 7}
          s4: {dpid: "8000000000000001"}
        hosts: [h1, h2]
        links:
          - [s2:500, s3:9]
          - [h2, s4:4294967040]
          - [s1:9, s2:300]
          - [s4:256, s3:1]
          - [h1, s1:500]
    """)
    assert {switch["name"]: switch["dpid"] for switch in epcctl(lab, "topology")["switches"]} == {
        "s1": "ffffffffffffffff", "s2": "0020000000000001", "s3": "0000000000000007",
        "s4": "8000000000000001"}
    assert graph(lab) == cables("s2:500 s3:9", "h2:0 s4:4294967040", "s1:9 s2:300", "s4:256 s3:1",
                                "h1:0 s1:500")
    assert_all_pairs_ping(lab, 2)


def test_f9_a_second_switch_with_the_same_dpid_is_refused(start_lab, by_hand, datapath):
    lab = start_lab("linear,2")
    before = graph(lab)
    twin = by_hand.start("twin", "epc-agent", "--controller", f"unix:{lab.run_dir}/agent.sock",
                         "--name", "twin", "--dpid", "2", "--datapath", datapath)
    twin.says("s2", "dpid")
    log = lab.run_dir / "controller.log"
    eventually(lambda: any("twin" in line and "s2" in line for line in log.read_text().split("\n")))
    assert [switch["name"] for switch in epcctl(lab, "topology")["switches"]] == ["s1", "s2"]
    assert graph(lab) == before
    assert_all_pairs_ping(lab, 2)


def test_f10_the_longest_path_works_and_one_hop_more_is_a_named_error(start_lab):
    switches = [f"s{n}" for n in range(1, 66)]
    links = [*zip(switches, switches[1:]), ("h1", "s1"), ("h2", "s64"), ("h3", "s65")]
    lab = start_lab(json.dumps({"switches": switches, "hosts": ["h1", "h2", "h3"], "links": links},
                               indent=1))
    assert routes(lab, "h1", "h2") == [switches[:64]]
    assert pings(lab, "h1", address("h2"), "-M", "do", "-s", "1472")
    assert epcctl(lab, "path", "h1", "h3")["error"]["code"] == "path_too_long"
    assert not pings(lab, "h1", address("h3"))
    assert pings(lab, "h2", address("h3"))


@pytest.mark.mostly("user")
def test_nodes_may_have_long_and_odd_names(start_lab):
    names = ["New York / JFK", "Zürich", "no", "epc", "a-switch-whose-name-fits-no-interface", "c0"]
    links = [*zip(names, names[1:]), ("1:30", names[0]), ("it's $HOME", names[-1])]
    lab = start_lab(json.dumps({"switches": names, "hosts": ["1:30", "it's $HOME"], "links": links},
                               indent=1))
    assert routes(lab, "1:30", "it's $HOME") == [names]
    assert_all_pairs_ping(lab, 2)
    lab.do("link", "1:30", "New York / JFK:2", "down")
    assert not pings(lab, "it's $HOME", "10.0.0.1")
