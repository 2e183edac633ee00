"""Real topology files, discovered; and a discovered network, exported and built again."""

import csv
import json
import re
from collections import Counter
from pathlib import Path
from xml.etree import ElementTree

import networkx
import pytest
from epclab import Lab
from support import epcctl

DATA = Path(__file__).parents[3] / "shared/data/topologies"
ZOO = ["Abilene.gml", "Abilene.graphml", "Highwinds.gml", "Highwinds.graphml", "Geant2012.graphml",
       "Interoute.graphml", "DialtelecomCz.graphml", "Cogentco.graphml", "Kdl.graphml"]
P4 = ["tutorials/basic_pod-topo.json", "tutorials/ecn.json", "p4-learning/p4app-fattree.json"]
SAMPLE = "3000"  # Pairs that ping in a large network, without --full.

needs_data = pytest.mark.skipif(not DATA.is_dir(), reason=f"{DATA} is absent")


def discovered(lab):
    found = epcctl(lab, "topology")
    graph = networkx.MultiGraph()
    graph.add_nodes_from(node["name"] for node in found["switches"] + found["hosts"])
    graph.add_edges_from((link["a"], link["b"]) for link in found["links"])
    return graph


def assert_just_the_connected_pairs_talk(lab, graph, *options):
    parts = {node: place for place, part in enumerate(networkx.connected_components(graph))
             for node in part}
    result = lab.pingall(*options)
    assert result["received"] and not result["duplicates"]
    assert not [pair for pair in result["lost"] if parts[pair[0]] == parts[pair[1]]]
    if not options:
        sizes = Counter(parts[host] for host in lab.hosts).values()
        assert result["received"] == sum(size * (size - 1) for size in sizes)


def check_zoo(name, net, is_full):
    with open(DATA / "zoo/expected.tsv") as table:
        (expected,) = (row for row in csv.DictReader(table, delimiter="\t")
                       if row["name"] == Path(name).stem)
    with Lab(DATA / "zoo" / name, "--net", net) as lab:
        graph = discovered(lab)
        fabric = graph.subgraph(lab.switches)
        simple = networkx.Graph(fabric)
        parts = [simple.subgraph(part).copy() for part in networkx.connected_components(simple)]
        assert {"nodes": len(fabric), "edges": len(fabric.edges), "components": len(parts),
                "extra_parallel_edges": len(fabric.edges) - len(simple.edges),
                "self_loops": networkx.number_of_selfloops(fabric),
                "diameter_hops": max(map(networkx.diameter, parts)),
                "max_degree": max(degree for _, degree in fabric.degree)} == {
            key: int(value) for key, value in expected.items()
            if key not in ("name", "duplicate_labels")}
        assert len(lab.hosts) == len(fabric)
        sample = ["--sample", SAMPLE] if len(fabric) > 100 and not is_full else []
        assert_just_the_connected_pairs_talk(lab, graph, *sample)


@needs_data
@pytest.mark.parametrize("name", ZOO)
def test_the_zoo_in_the_simulator(name, request):
    check_zoo(name, "sim", request.config.getoption("--full"))


@needs_data
@pytest.mark.parametrize("name", [
    name if name in ("Highwinds.gml", "Geant2012.graphml", "Cogentco.graphml")
    else pytest.param(name, marks=pytest.mark.full) for name in ZOO[:-1]])
def test_the_zoo_in_mininet(name, request):
    check_zoo(name, "mininet", request.config.getoption("--full"))


@needs_data
@pytest.mark.parametrize("net", ["sim", "mininet"])
@pytest.mark.parametrize("name", P4)
def test_p4_files(name, net):
    file = json.loads((DATA / "p4" / name).read_text())
    with Lab(DATA / "p4" / name, "--net", net) as lab:
        found = epcctl(lab, "topology")["links"]
        has_ports = "topology" not in file
        assert sorted(sorted(f"{link[end]}-p{link[end + '_port']}"
                             if has_ports and link[end][0] == "s" else link[end] for end in "ab")
                      for link in found) == sorted(
            sorted(link[:2]) for link in file.get("topology", file)["links"])
        assert_just_the_connected_pairs_talk(lab, discovered(lab))


ODD = """
switches: {'<b> & "q"': {dpid: 0x1000000000000000}, 'Zürich\\': , 'a:1': , 'no': }
hosts: {h1: {ip: 10.9.8.7, mac: 02:00:00:00:00:aa}, server: }
links:
  - [h1, '<b> & "q"']
  - [server, 'Zürich\\:7']
  - ['<b> & "q"', 'Zürich\\', {weight: 5}]
  - ['<b> & "q"', 'Zürich\\']
  - ['a:1', 'a:1']
"""


@pytest.fixture(scope="module")
def exports(tmp_path_factory):
    path = tmp_path_factory.mktemp("odd") / "odd.yaml"
    path.write_text(ODD)
    with Lab(path, "--net", "sim") as lab:
        return {kind: lab.attempt("epcctl", "topology", *options).stdout for kind, options in (
            ("json", ["--json"]),
            *((kind, ["--format", kind]) for kind in ("yaml", "graphml", "dot", "svg")))}


@pytest.mark.parametrize("kind", ["yaml", "graphml", "json"])
def test_an_export_builds_the_same_network(exports, kind, tmp_path):
    def essence(found):
        return found["links"], [[node.get(key) for key in ("name", "dpid", "mac", "ips")]
                                for node in found["switches"] + found["hosts"]]

    (tmp_path / f"again.{kind}").write_text(exports[kind])
    with Lab(tmp_path / f"again.{kind}", "--net", "sim") as lab:
        assert essence(epcctl(lab, "topology")) == essence(json.loads(exports["json"]))
        assert [row["weight"] for row in lab.api.command("weight")] == [5]


def test_other_tools_read_the_exports(exports):
    names = {'<b> & "q"', "Zürich\\", "a:1", "no", "h1", "server"}
    graph = networkx.parse_graphml(exports["graphml"])
    assert (set(graph), len(graph.edges)) == (names, 5)
    picture = ElementTree.fromstring(exports["svg"])
    assert {text.text for text in picture.iterfind(".//{*}text")} == names | {"5"}
    assert len(re.findall('class="edge"', exports["svg"])) == exports["dot"].count(" -- ") == 5
