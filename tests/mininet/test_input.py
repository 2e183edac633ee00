"""Topologies as they are generated and read, and bad input. No network is started here."""

import json
import os
from pathlib import Path

import networkx
import pytest

from epclab import topology
from epclab.errors import LabError
from epclab.programs import program
from epclab.shaping import Shape, parse_shape
from support import AS_NOBODY, run


def switch_graph(spec, seed=0):
    network = topology.load(spec, topology.Wishes(seed))
    graph = networkx.MultiGraph()
    graph.add_nodes_from(network.switches)
    graph.add_edges_from((a.node, b.node) for a, b, *_ in network.links
                         if a.node in graph and b.node in graph)
    return graph


@pytest.mark.parametrize("spec, expected", [
    ("linear,7", networkx.path_graph(7)),
    ("ring,7", networkx.cycle_graph(7)),
    ("tree,3,3", networkx.balanced_tree(3, 2)),
    ("torus,3,5", networkx.grid_2d_graph(3, 5, periodic=True)),
    ("leafspine,3,5,2", networkx.complete_bipartite_graph(3, 5)),
    ("jellyfish,5,9,1", networkx.complete_graph(5)),
], ids=lambda value: value if isinstance(value, str) else "")
def test_a_generator_makes_the_graph_that_networkx_does(spec, expected):
    assert networkx.is_isomorphic(switch_graph(spec), networkx.MultiGraph(expected))


@pytest.mark.parametrize("k", [2, 4, 6, 8])
def test_a_fat_tree_has_a_path_through_every_core(k):
    network = topology.load(f"fattree,{k}")
    graph = networkx.Graph((a.node, b.node) for a, b, *_ in network.links)
    assert (len(network.switches), len(network.hosts)) == (5 * k * k // 4, k ** 3 // 4)
    assert {graph.degree(switch) for switch in network.switches} == {k}
    paths = networkx.all_shortest_paths(graph, "h1", f"h{k ** 3 // 4}")
    assert sorted(path[3] for path in paths) == sorted(f"s{n + 1}" for n in range(k * k // 4))


@pytest.mark.parametrize("count, degree", [(2, 1), (3, 2), (9, 3), (10, 3), (20, 6), (8, 7)])
def test_a_jellyfish_is_connected_simple_and_regular(count, degree):
    for seed in range(20):
        graph = switch_graph(f"jellyfish,{count},{degree + 2},2", seed)
        assert networkx.is_connected(graph) and not networkx.number_of_selfloops(graph)
        assert len(graph.edges) == len(networkx.Graph(graph).edges) == count * degree // 2
        assert max(links for _, links in graph.degree) == degree


def test_the_seed_chooses_the_jellyfish():
    one, same, other = (switch_graph("jellyfish,20,5,1", seed) for seed in (1, 1, 2))
    assert list(one.edges) == list(same.edges)
    assert not networkx.is_isomorphic(one, other)


def test_host_addresses_count_on_past_255():
    assert str(topology.load("leafspine,1,3,100").hosts["h300"].ip) == "10.0.1.44/8"


@pytest.fixture
def read(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def load(text):
        Path("net.yaml").write_bytes(text if isinstance(text, bytes) else text.encode())
        return topology.load("net.yaml")

    return load


def test_yaml_1_1_does_not_turn_names_ports_and_macs_into_numbers(read):
    network = read("switches: [1, no]\nhosts: {010: {mac: 10:20:30:40:50:59}}\n"
                   "links: [[1:30, no:9], [010, 1: 7]]")
    assert network.hosts["010"].mac == "10:20:30:40:50:59"
    assert [link[:2] for link in network.links] == [(("1", 30), ("no", 9)), (("010", 0), ("1", 7))]


@pytest.mark.parametrize("text, dpid", [
    ("26", 26), ("'26'", 26), ("0x1A", 26), ("000000000000001a", 26), ("0000000000000010", 16),
    ("'1000000000000000'", 1 << 60), ("1000000000000000", 10 ** 15),
    ("00:00:00:00:00:00:01:00", 256), ("18446744073709551615", 2 ** 64 - 1)])
def test_the_ways_to_write_a_dpid(read, text, dpid):
    assert read(f"switches:\n  s1:\n    dpid: {text}").switches == {"s1": dpid}


def test_what_is_left_open_avoids_what_is_given(read):
    network = read("switches: {s1: , s2: {dpid: 1}}\nhosts: {h1: , h2: {ip: 10.0.0.1}}\n"
                   "links: [[h1, s1], [h2, s1:1], [s1, s2]]")
    assert network.switches == {"s1": 2, "s2": 1}
    assert [str(host.ip) for host in network.hosts.values()] == ["10.0.0.2/8", "10.0.0.1/8"]
    assert [end.port for link in network.links for end in link[:2] if end.node == "s1"] == [2, 1, 3]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_file_saved_on_windows_is_read(read, encoding):
    text = "---\r\nswitches:\r\n  - Zürich\r\n  - Genève\r\nlinks:\r\n  - [Zürich, Genève]\r\n"
    assert list(read(text.encode(encoding)).switches) == ["Zürich", "Genève"]


def test_a_links_own_settings_override_the_option(read):
    (link,) = read("switches: [a, b]\nlinks: [[a, b, {bw: 1Gbit, loss: 0}]]").links
    assert link.shape.over(parse_shape("bw=10,delay=500us,loss=1%")) == Shape(1000, 0.5, 0, None)


NODES = "switches: [s1, s2]\nhosts: [h1]\nlinks:\n  - [h1, s1]\n"


@pytest.mark.parametrize("text, line, words", [
    (NODES + "  - [s1, s3]", 5, "no node 's3'"),
    (NODES + "  - [s1:9, s2]\n  - [s2, s1:9]", 6, "9 of s1 is used twice, first at net.yaml:5"),
    (NODES + "  - [s1:0, s2]", 5, "cannot have a port 0"),
    (NODES + "  - [s1:4294967041, s2]", 5, "cannot have a port"),
    (NODES + "  - [s1:x, s2]", 5, "not a port number"),
    (NODES + "  - [s1]", 5, "write a link as"),
    (NODES + "  - s1 s2", 5, "write a link as"),
    (NODES + "  - [s1, s2, {speed: 1}]", 5, "no key 'speed'"),
    (NODES + "  - [s1, s2, {bw:1}]", 5, "a space after the colon"),
    (NODES + "  - [s1, s2, {bw: -1}]", 5, "bw cannot be '-1'"),
    (NODES + "  - [s1, s2, {delay: 5}]", 5, "with its unit"),
    (NODES + "  - [s1, s2\n", 6, "from line 5"),
    (NODES + "\t- [s1, s2]", 5, "no tab"),
    (NODES + "  - [s1, s2]\n" * 255, 259, "more than 255 ports"),
    (NODES + "links: []", 5, "given twice"),
    (NODES + "link: []", 5, "no key 'link'"),
    (NODES + "---\nswitches: [s1]", 6, "second document"),
    ("switches: [s1]\nhosts: [s1]", 2, "already defined at net.yaml:1"),
    ("switches: [s1]\nhosts: [h1]", 2, "no link"),
    ("switches: [s1]\nhosts: [h1, h2]\nlinks: [[h1, h2]]", 3, "both hosts"),
    ("switches:\n  a: {dpid: 7}\n  b: {dpid: 0x7}", 3, "b and a both have the dpid"),
    ("switches:\n  a: {dpid: 010}", 2, "not a dpid"),
    ("switches:\n  a: {dpid: 0x10000000000000000}", 2, "dpid must be"),
    ("switches: [controller]", 1, "the controller's"),
    (f"switches: [{'x' * 65}]", 1, "64 bytes"),
    ("hosts:\n  h1: {ip: 10.0.0.256}", 2, "IPv4 address"),
    ("hosts:\n  h1: {mac: 01:00:5e:00:00:01}", 2, "unicast MAC"),
    ("# nothing\n", 1, "empty"),
    ("[s1, s2]", 1, "must be a mapping"),
    ("switches:\n  - Zürich".encode("latin-1"), 2, "UTF-8"),
], ids=lambda value: str(value)[-30:])
def test_a_fault_in_a_file_is_named_with_its_line(read, text, line, words):
    with pytest.raises(LabError) as raised:
        read(text)
    assert str(raised.value).startswith(f"net.yaml:{line}: ")
    assert words in str(raised.value)


def assert_refused(result, words):
    assert result.returncode != 0 and result.stdout == ""
    (line,) = result.stderr.splitlines()
    assert words in line


@pytest.mark.parametrize("arguments, words", [
    ("--topo fattree,5", "must be even; use 6"),
    ("--topo fattree,0", "K cannot be '0'"),
    ("--topo fattree,four", "K cannot be 'four'"),
    ("--topo fattree,100", "at most 4096 nodes"),
    ("--topo tree,200,200", "at most 4096 nodes"),
    ("--topo mesh,4", "use fattree[,K], linear,N"),
    ("--topo torus,3", "torus,X,Y"),
    ("--topo jellyfish,9,2,1", "PORTS must be at least"),
    ("--topo missing.yaml", "neither a topology nor a file"),
    ("--topo .", "Is a directory"),
    ("--topo bad.yaml", "bad.yaml:5: there is no node 's3'"),
    ("--topo ring,3 --link speed=1", "use bw, delay, loss, queue"),
    ("--topo ring,3 --net ns3", "is unknown; use mininet or sim"),
    ("--topo ring,3 --hosts bare", "is unknown; use agent or plain or mixed"),
    ("--topo ring,3 --edge ovs --hosts mixed", "only plain hosts; leave out --hosts"),
    ("--topo ring,3 --app hop_by_hop", "Open vSwitch alone; use --switches ovs"),
    ("--topo ring,3 --edge ovs --app hop_by_hop", "Open vSwitch alone; use --switches ovs"),
    ("--topo ring,3 --datapath dpdk", "unknown; use ebpf or user"),
    ("--topo ring,3 --lab ../x", "cannot name a lab"),
    ("--topo ring,3 --app nonesuch", "nonesuch"),
    ("--topo ring,3 --pipeline nonesuch.yaml", "nonesuch.yaml"),
    ("--topo ring,3 --colour red", "--colour"),
])
def test_bad_input_gets_one_line_and_starts_nothing(tmp_path, arguments, words):
    (tmp_path / "bad.yaml").write_text(NODES + "  - [s1, s3]")
    command = [program("epc-controller"), *arguments.split(), "--run", "echo started"]
    assert_refused(run(*command, cwd=tmp_path), words)
    assert words in json.loads(run(*command, "--json", cwd=tmp_path).stdout)["error"]["message"]


def test_ebpf_without_root_names_the_remedy(public_bin):
    result = run(public_bin / "epc-controller", "--topo", "ring,3", "--datapath", "ebpf", "--run",
                 "echo started", **AS_NOBODY)
    assert_refused(result, "run the lab with sudo, or use --datapath user")


def test_root_without_its_capabilities_is_told_which_it_needs():
    result = run("setpriv", "--bounding-set", "-sys_admin", "--inh-caps", "-sys_admin",
                 program("epc-controller"), "--topo", "ring,3", "--run", "echo started")
    assert_refused(result, "CAP_SYS_ADMIN")


def test_a_command_with_no_lab_says_so():
    result = run(program("epc-lab"), "pingall", env=os.environ | {"EPC_LAB": "nonesuch"})
    assert_refused(result, "no lab is")
