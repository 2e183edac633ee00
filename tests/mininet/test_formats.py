"""Topology files of other tools: what is read from them, and what is refused."""

import json
import random
from collections import Counter
from pathlib import Path

import networkx
import pytest
from epclab import LabError, topology
from epclab.programs import program
from epclab.shaping import Shape
from support import run


@pytest.fixture
def read(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def load(spec, text, **wishes):
        Path(spec.partition(",")[0]).write_bytes(text if isinstance(text, bytes) else text.encode())
        return topology.load(spec, topology.Wishes(**wishes))

    return load


def pairs(network):
    return [(link.a.node, link.b.node) for link in network.links]


WRITERS = {
    "graphml": networkx.write_graphml, "gml": networkx.write_gml,
    "edgelist": networkx.write_edgelist,
    "json": lambda graph, path: path.write_text(json.dumps(networkx.node_link_data(graph)))}


@pytest.mark.parametrize("is_named", [True, False], ids=["by suffix", "by contents"])
@pytest.mark.parametrize("kind", WRITERS)
def test_what_networkx_writes_comes_back_whole(tmp_path, kind, is_named):
    chance, graph = random.Random(1), networkx.MultiGraph()
    names = ["Zürich", "東京", "R&D", "<b>", "d'Alene", *(f"n{number}" for number in range(12))]
    for weight in range(1, 60):
        graph.add_edge(*chance.choices(names, k=2), bw=chance.choice([10, 2.5, .01]), weight=weight)
    assert networkx.number_of_selfloops(graph) and len(networkx.Graph(graph).edges) < 59
    path = tmp_path / (f"net.{kind}" if is_named else "net.txt")
    WRITERS[kind](graph, path)
    network = topology.load(str(path), topology.Wishes(hosts_per_switch=0))
    assert set(network.switches) == set(graph) and not network.hosts
    assert {link.weight: ({link.a.node, link.b.node}, link.shape.bw) for link in network.links} == {
        edge["weight"]: ({a, b}, edge["bw"]) for a, b, edge in graph.edges(data=True)}


def graphml(body, keys=""):
    return f'<?xml version="1.0"?>\n<graphml>{keys}\n<graph>\n{body}\n</graph></graphml>'


def test_labels_that_repeat_or_do_not_fit_still_name_one_node_each(read):
    labels = ["None", "None", "None-2", "controller", "é" * 40, "é" * 41, " New\n York ", "", "h1"]
    nodes = "".join(f'<node id="n{number}"><data key="d">{label}</data></node>'
                    for number, label in enumerate(labels))
    network = read("a.graphml", graphml(nodes, '<key id="d" for="node" attr.name="label"/>'))
    assert list(network.switches) == ["None", "None-3", "None-2", "controller-2", "é" * 32,
                                      "é" * 31 + "-2", "New York", "n7", "h1"]
    assert list(network.hosts) == [f"h{number}" for number in range(2, 11)]


def test_yed_has_its_labels_in_the_drawing_and_its_groups_are_frames(read):
    def node(identity, label, inside=""):
        return (f'<node id="{identity}"><data key="g"><y:ShapeNode><y:NodeLabel>{label}'
                f"<y:LabelModel/></y:NodeLabel></y:ShapeNode></data>{inside}</node>")

    network = read("a.graphml", graphml(
        node("n0", "site", f'<graph>{node("n0::n0", "core")}</graph>') + node("n1", "H1")
        + '<edge id="e" source="n1" target="n0::n0"/>' * 2, '<key id="g" for="node"/>'))
    assert (list(network.switches), pairs(network)) == (["core"], [("H1", "core")] * 2)
    network = read("a.gml", 'Creator "yFiles"\ngraph\n[\ndirected 1\nnode [ id 0 isGroup 1 ]\n'
                   'node [ id 1 label "a\nb" graphics [ x -1.5E3 ] ] # [\nnode [ id 2 ]\n'
                   "edge [ source 1 target 2 key 0 LinkSpeedRaw 1e9 ]\n"
                   "edge [ source 1 target 2 key 0 ] ]", hosts_per_switch=0)
    assert pairs(network) == [("a b", "2")] * 2
    assert [link.shape.bw for link in network.links] == [1000, None]


def test_the_p4_tutorials_keep_ports_and_addresses_in_one_subnet(read):
    network = read("topology.json", json.dumps({
        "hosts": {"h1": {"ip": "10.0.1.1/24", "mac": "08:00:00:00:01:11", "commands": ["x"]},
                  "h2": {"ip": "10.0.2.2/31"}},
        "switches": {"s1": {"runtime_json": "x"}, "s2": {}},
        "links": [["h1", "s1-p2"], ["s1-p7", "s2-p3", "2", 0.5], ["s2-p1", "h2", "0"]]}))
    assert [str(host.ip) for host in network.hosts.values()] == ["10.0.1.1/8", "10.0.2.2/8"]
    assert network.hosts["h1"].mac == "08:00:00:00:01:11"
    assert [link[:3] for link in network.links] == [
        (("h1", 0), ("s1", 2), Shape()), (("s1", 7), ("s2", 3), Shape(0.5, 2)),
        (("s2", 1), ("h2", 0), Shape())]


@pytest.mark.parametrize("defaults", [{"default": {"bw": 10}}, {"default_bw": 10}])
def test_p4_learning_has_defaults_for_its_links(read, defaults):
    network = read("p4app.json", json.dumps({"p4_src": "x", "topology": {
        **defaults, "hosts": {"a": {}}, "switches": {"s1": {}}, "routers": {"r1": {}},
        "links": [["a", "s1"], ["s1", "r1", {"bw": 2, "delay": "20ms", "loss": 1, "port2": 9,
                                             "queue_length": 50, "weight": 7}]]}}))
    assert list(network.hosts) == ["a"]
    assert [link[1:] for link in network.links] == [
        (("s1", 1), Shape(10), 1), (("r1", 9), Shape(2, 20, 1, 50), 7)]


@pytest.mark.parametrize("text", [
    "x y\ny z\n", "# comment\n\nx  y # another\r\ny\tz", "x,y\ny,z\n", "x;y;\ny;z;\n;;\n",
    "Source,Target\nx,y\ny,z\n", "id,to,from\n1,y,x\n2,z,y\n", "node1,node2\nx,y\ny,z\n",
    "sep=;\nsrc;dst\nx;y\ny;z", '"x", "y"\n"y", "z"\n', "left\tright\tweight\nx\ty\t1\ny\tz\t1\n",
    "id,node1,node2,bw\n1,x,y,1\n2,y,z,1\n", ",u,v,weight\n0,x,y,1\n1,y,z,NaN\n",
    "Link,Node A,Node B\nL1,x,y\nL2,y,z\n", "x y {'weight': np.float64(1.0)}\ny z {}\n",
    "x,y\ny,z\n".encode("utf-16"), "\ufeffx,y\ry,z\r"])
def test_the_ways_to_list_edges(read, text):
    assert pairs(read("links.csv", text, hosts_per_switch=0)) == [("x", "y"), ("y", "z")]


@pytest.mark.parametrize("text, link", [
    ("from,to,bw\nCore,Router #1,10 Gb/s\n", ("Core", "Router #1", Shape(10000), 1)),
    ("San+Jose,+CA1 Anaheim,+CA2 3\n", ("San+Jose,+CA1", "Anaheim,+CA2", Shape(), 3)),
    ("# made today\n# src dst bw\ns1 s2 100\n", ("s1", "s2", Shape(100), 1)),
    ("(0, 0) (0, 1) {}\n", ("0-0", "0-1", Shape(), 1)),
    ("a,b,bw_bps,Delay (µs)\nx,y,2e6,500\n", ("x", "y", Shape(2, 0.5), 1))])
def test_names_and_units_as_other_tools_write_them(read, text, link):
    ((a, b, *rest),) = read("links.txt", text, hosts_per_switch=0).links
    assert (a.node, b.node, *rest) == link


def test_a_table_has_units_hosts_and_nodes_with_no_link(read, capsys):
    network = read("links.csv", "from;to;Bandwidth (Gbps);delay_ms\nh1;Genève;0,1;1,5\nBern\n"
                   .encode("cp1252"))
    assert (list(network.switches), list(network.hosts)) == (["Genève", "Bern"], ["h1"])
    assert network.links[0].shape == Shape(100, 1.5)
    assert "links.csv:2: this is not UTF-8" in capsys.readouterr().err


@pytest.mark.parametrize("text, switches, warning", [
    ("My network\nfrom,to\na,b\n", "a b", ":2: this is the heading"),
    ("Title\na,b\nb,c\n", "Title a b c", ":1: 'Title' is read as a switch with no link"),
    ("a,Bern\na,BERN\n", "a Bern BERN", ":2: 'BERN' and 'Bern' are read as two"),
    ("a,b\nc,d\n", "a b c d", ":1: this is read as a link"),
    ("a b\nb a\n", "a b", ":1: a and b are joined in both directions"),
    ("from,to,bw (furlongs)\na,b,1\n", "a b", ":1: the column 'bw (furlongs)' is left out"),
    ("a,\u00e9\na,e\u0301\n", "a \u00e9", "")])
def test_a_table_that_leaves_a_doubt_says_how_it_is_read(read, capsys, text, switches, warning):
    assert list(read("a.csv", text).switches) == switches.split()
    said = capsys.readouterr().err
    assert warning in said and bool(said) == bool(warning)


@pytest.mark.parametrize("given, whole", [
    ("3 1 7", [3, 1, 7]), ("0.5 1.25 2", [50, 125, 200]), ("4e6 2e5 0", [40000, 2000, 1])])
def test_weights_become_whole_and_keep_their_proportions(read, given, whole):
    text = "".join(f"a b {weight}\n" for weight in given.split())
    assert [link.weight for link in read("a.edges", text, hosts_per_switch=0).links] == whole


@pytest.mark.parametrize("each", [None, 0, 3])
def test_a_graph_with_no_hosts_gets_some(read, each):
    network = read("a.edges", "a b\n", hosts_per_switch=each)
    assert Counter(switch for host, switch in pairs(network) if host in network.hosts) == Counter(
        dict.fromkeys("ab", 1 if each is None else each))
    assert len(topology.load("ring,2", topology.Wishes(hosts_per_switch=each)).hosts) == len(
        network.hosts)


SCRIPT = """from mininet.topo import Topo

class Line(Topo):
    def build(self, n=2, bw=None):
        print("building")
        for i in range(1, n + 1):
            self.addSwitch(f"s{i}", dpid=f"{16 * i:x}")
            self.addLink(self.addHost(f"h{i}", ip=f"192.168.0.{i}/24"), f"s{i}", port2=9)
            if i > 1:
                self.addLink(f"s{i - 1}", f"s{i}", bw=bw, delay=500, max_queue_size=7)

if __name__ == "__main__":
    raise SystemExit("this is for mn")
"""


def test_a_mininet_script_takes_a_name_and_arguments(read, capsys):
    assert len(read("line.py", SCRIPT).hosts) == 2
    network = read("line.py,mine,3,bw=2.5", SCRIPT + "topos = {'mine': Line, 'other': Topo}")
    assert network.switches == {"s1": 16, "s2": 32, "s3": 48}
    assert str(network.hosts["h3"].ip) == "192.168.0.3/24"
    assert {link[:3] for link in network.links} >= {
        (("h1", 0), ("s1", 9), Shape()), (("s2", 3), ("s3", 2), Shape(2.5, 0.5, None, 7))}
    assert not capsys.readouterr().out


OLD_SCRIPT = """from __future__ import annotations
from dataclasses import dataclass
from mininet.topo import Topo

@dataclass
class Site:
    name: str

class Old(Topo):
    def __init__(self):
        Topo.__init__(self, lopts={"bw": 10})
        self.addLink(self.addHost("a", ip="0.0.0.0"), self.addSwitch(Site("s1").name))
        self.addLink(self.addHost("b"), "s1", port1=1, addr1="02:00:00:00:00:bb",
                     params1={"ip": "10.1.1.1/24", "bw": 5})
"""


def test_a_script_may_give_its_options_for_all_links_or_for_one_end(read):
    network = read("old.py", OLD_SCRIPT)
    assert [link.shape.bw for link in network.links] == [10, 5]
    assert [(str(host.ip), host.mac) for host in network.hosts.values()] == [
        ("10.0.0.1/8", "02:00:00:00:00:01"), ("10.1.1.1/24", "02:00:00:00:00:bb")]


LAUGHS = '<?xml version="1.0"?>\n<!DOCTYPE graphml [\n<!ENTITY a "lol"><!ENTITY b "&a;&a;">]>\n'
GML = 'graph [\nnode [ id 1 ]\nnode [ id 2 ]\n'


@pytest.mark.parametrize("spec, text, line, words", [
    ("a.graphml", LAUGHS + '<graphml><graph><node id="&b;"/></graph></graphml>', 3, "entities"),
    ("a.graphml", '<!DOCTYPE g [<!ENTITY x SYSTEM "a.graphml">]><graphml>&x;</graphml>', 1,
     "entities"),
    ("a.graphml", graphml('<node id="a">'), 5, "mismatched tag"),
    ("a.graphml", "\n" + graphml('<node id="a"/>\n<node id="a"/>'), 6, "defined at a.graphml:5"),
    ("a.graphml", graphml('<node id="a"/>\n<edge source="a" target="b"/>'), 5, "leads to 'b'"),
    ("a.graphml", graphml('<edge source="a"/>'), 4, "has no target"),
    ("a.graphml", graphml("</graph><graph>"), 4, "second graph"),
    ("a.graphml", graphml("<a>" * 9999), 4, "too deeply"),
    ("a.xml", "<html/>", 1, "not GraphML"),
    ("a.gml", GML + "edge [ source 1 target 3 ] ]", 4, "leads to '3'"),
    ("a.gml", GML + "edge [ source 1 ] ]", 4, "one `target`"),
    ("a.gml", GML + 'edge [ source 1 target 2 bw "fast" ] ]', 4, "bw cannot be 'fast'"),
    ("a.gml", GML + 'node [ id 3 label "x ]\n]', 4, "no closing quote"),
    ("a.gml", GML, 3, "expected ']'"),
    ("a.gml", "node [ id 1 ]", 1, "one `graph"),
    ("a.json", '{"switches": ["s1"],\n"links": [\n["s1", "s2"]]}', 3, "leads to 's2'"),
    ("a.json", '{"switches": ["s1"],\n"links": [\n["s1"]]}', 3, "write a link as"),
    ("a.json", '{"switches": {"s1": {},\n"s1": {}}, "links": []}', 2, "given twice"),
    ("a.json", '{"switches": ["s1"],\n"links": [],}', 2, "JSON is broken"),
    ("a.json", '{"hosts": {\n"h1": {"ip": "x"}}, "links": []}', 2, "not a host's IPv4"),
    ("a.json", "[1]", 1, "must be an object"),
    ("a.csv", "a,b\n1,2,3,4,5\n", 2, "need a heading"),
    ("a.csv", "source,target\na,b,c\n", 2, "has 3 columns"),
    ("a.csv", 'a,b\n"c,d\n', 2, "not closed"),
    ("a.csv", 'from,to,weight\na,b,"1,000"\n', 2, "weight cannot be '1,000'"),
    ("a.txt", "a b\nNew York Boston\n", 2, "double quotes"),
    ("a.csv", "from;to;bw\na;b;1.000\n", 2, "either of two numbers"),
    ("a.csv", "from,to,bw\na,b,1\nTotal,,1\n", 3, "two ends"),
    ("a.csv", ",a,b\na,0,1\nb,1,0\n", 1, "a matrix"),
    ("a.txt", "0 1 1\n1 0 1\n1 1 0\n", 1, "a matrix"),
    ("a.csv", "id,left,right,bw\n1,a,b,1\n", 1, "source and target"),
    ("a.txt", "a b -1\n", 1, "not negative"),
    ("a.txt", "\n \n", 1, "empty"),
    ("a.gml", b"\x1f\x8b\x08\x00\x01", 1, "UTF-8"),
    ("a.py", "x = 1\nprint 'old'\n", 2, "SyntaxError"),
    ("a.py", SCRIPT.replace("port2=9", "port2=nine"), 8, "NameError"),
    ("a.py,Line,2,bw=fast", SCRIPT, 10, "bw cannot be 'fast'"),
    ("a.py", "from mininet.net import Mininet\nMininet()", 2, "starts Mininet itself"),
    ("a.py,nine", SCRIPT, None, "with one of Line"),
    ("a.py", "x = 1", None, "has no Topo"),
])
def test_a_bad_file_is_named_with_its_line_and_cause(read, spec, text, line, words):
    with pytest.raises(LabError) as refusal:
        read(spec, text)
    place = spec.partition(",")[0] + (f":{line}" if line else "")
    assert str(refusal.value).startswith(f"{place}: ") and words in str(refusal.value)


def test_a_network_too_large_for_the_machine_points_to_the_simulator():
    for limit, spec in ((["prlimit", "--nofile=256"], "fattree,8"), ([], "fattree,32")):
        result = run(*limit, program("epc-controller"), "--topo", spec, "--run", "true")
        assert result.returncode == 1 and result.stderr.count("\n") == 1
        assert "--net sim" in result.stderr
