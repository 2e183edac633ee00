"""Paths of the user's choosing, and scripts that experiment with them."""

import itertools
import random

import networkx
import pytest
from epclab import Lab, LabError
from epclab.programs import BIN, program
from support import EXAMPLES, address, epcctl, eventually, pings, routes, run

PING_BYTES = 1200


def crossed(lab, source, target):
    """The switches that a large ping leaves for another, in either direction, by the counters."""
    assert pings(lab, source, address(target))
    before = lab.bytes_carried()
    assert pings(lab, source, address(target), "-c20", "-i0.002", f"-s{PING_BYTES}")
    return {(link.node, link.peer) for link, count in lab.bytes_carried().items()
            if count - before[link] > 20 * PING_BYTES and link.node[0] == link.peer[0] == "s"}


def along(*paths):
    return {link for path in paths for link in itertools.pairwise(path.split())}


def test_weights_and_k_shortest_paths_are_those_of_networkx():
    chance = random.Random(5)
    with Lab("jellyfish,16,5,1", "--net", "sim") as lab:
        graph = networkx.Graph((link["a"], link["b"]) for link in epcctl(lab, "topology")["links"])
        assert not lab.pingall()["lost"]
        for a, b in graph.edges:
            graph.edges[a, b]["weight"] = chance.randint(1, 4)
            lab.api.command("weight", a, b, graph.edges[a, b]["weight"])
        lab.wait()
        for source, target in (chance.sample(lab.hosts, 2) for _ in range(12)):
            assert sorted(lab.paths(source, target)) == sorted(
                path[1:-1] for path in networkx.all_shortest_paths(graph, source, target, "weight"))
            ranked = epcctl(lab, "path", source, target, "--shortest", "20")["paths"]
            theirs = networkx.shortest_simple_paths(graph, source, target, "weight")
            assert len({tuple(path["switches"]) for path in ranked}) == 20
            for ours, path in zip(ranked, theirs):
                assert ours["length"] == networkx.path_weight(graph, path, "weight")
        assert not lab.pingall()["lost"]


@pytest.mark.parametrize("hosts", ["agent", "plain"])
def test_frames_follow_weights_waypoints_and_explicit_paths(start_lab, hosts):
    lab = start_lab("ring,5", "--hosts", hosts)
    assert crossed(lab, "h1", "h2") == along("s1 s2 s1")
    lab.set_weight("s1", "s2", 5)
    assert crossed(lab, "h1", "h2") == along("s1 s5 s4 s3 s2 s3 s4 s5 s1")
    lab.pin("h1", "h2", through=["s1", "s2"])
    assert crossed(lab, "h1", "h2") == along("s1 s2 s3 s4 s5 s1")
    lab.set_weight("s2", "s1", 1)
    lab.pin("h1", "h2", via=["s3"])  # Which turns around there.
    assert crossed(lab, "h1", "h2") == along("s1 s2 s3 s2 s1")
    lab.pin("h1", "h2", shortest=3)
    assert routes(lab, "h1", "h2") == [["s1", "s2"], ["s1", "s5", "s4", "s3", "s2"]]
    lab.unpin("h1", "h2")
    assert crossed(lab, "h1", "h2") == along("s1 s2 s1")


def test_choices_outlast_links_hosts_and_the_controller(tmp_path):
    with Lab("torus,3,3", "--net", "sim", "--state", str(tmp_path)) as lab:
        def chosen():
            lab.wait()
            return [lab.paths("h1", target) for target in ("h2", "h3")], epcctl(lab, "weight")

        lab.set_weight("s1", "s2", 9)
        lab.pin("h1", "h2", through=["s1", "s4", "s5", "s2"])
        lab.pin("h1", "h3", via=["s4", "s6"])
        before = chosen()
        for link in (("s1", "s2"), ("s1", "s4")):
            lab.cut(*link)
        assert chosen()[0] == [[["s1", "s3", "s2"]], [["s1", "s7", "s4", "s6", "s3"]]]
        assert [row["state"] for row in epcctl(lab, "pin")["rows"]] == [
            "no link from s1 to s4", "in force"]
        for link in (("s1", "s2"), ("s1", "s4")):
            lab.restore(*link)
        assert chosen() == before
        for node in ("h1", "controller"):
            lab.do("kill", node)
            lab.do("start", node)
            eventually(lambda: chosen() == before, f"the choices after {node} has restarted")


def test_a_pin_outlasts_its_app_and_another_apps_route():
    def taken():
        lab.wait()
        return " ".join(*lab.paths("h1", "h2"))

    with Lab("torus,3,3", "--net", "sim", "--app", str(BIN.parent / "examples/via.so")) as lab:
        lab.pin("h1", "h2", via=["s3"])
        lab.api.command("via", "h1", "h2", "s1", "s4", "s5", "s2")
        lab.cut("s8", "s9")  # The pin is looked at again, and has nothing new to say.
        assert taken() == "s1 s4 s5 s2"
        for verb, app, path in (("unload", "via", "s1 s3 s2"), ("unload", "paths", "s1 s2"),
                                ("load", "paths", "s1 s3 s2")):
            lab.api.post(f"apps/{verb}", {"app": app})
            assert taken() == path


def test_a_port_picks_among_parallel_links_and_a_bad_choice_changes_nothing():
    with Lab("ring,2", "--net", "sim") as lab:
        lab.set_weight("s1:2", "s2", 9)
        lab.pin("h1", "h2", through=["s1", "s2"])
        assert epcctl(lab, "path", "h1", "h2")["paths"][0]["ports"] == [3, 1]
        lab.set_weight("s1:2", "s2", 1)
        lab.pin("h1", "h2", through=["s1:3", "s2"])
        lab.api.command("weight", "s2:3", "s1", 4)
        for words, code in (
                ("pin h1 h2 through s1:1 s2", "no_path"), ("pin h1 h2 through s2", "no_path"),
                ("pin h1 h2 via s9", "no_such_node"), ("pin h1 s2 shortest 1", "no_such_node"),
                ("pin h1 h2 via h1", "usage"), ("pin h1 h2 shortest 17", "usage"),
                ("pin h1 h2 via" + " s1 s2" * 40, "path_too_long"), ("pin h1", "usage"),
                ("pin h1 h1 via s2", "usage"), ("unpin h2 h1", "no_such_pin"),
                ("weight s1 s2 0", "usage"), ("weight s1 s2 65536", "usage"),
                ("weight s1 h2 2", "no_such_link"), ("weight s1:9 s2 2", "no_such_node"),
                ("path h1 h2 --shortest 65", "bad_request")):
            assert epcctl(lab, *words.split())["error"]["code"] == code, words
        assert [(path["ports"], path["length"]) for path in epcctl(lab, "path", "h1", "h2")["paths"]
                ] == [([3, 1], 6)]
        with pytest.raises(LabError, match="one of"):
            lab.pin("h1", "h2", via=["s1"], shortest=2)


def test_the_example_experiment_shares_a_link_and_captures_it(tmp_path):
    """The rates are set by the shaping, and not by this machine."""
    result = run(program("epc-lab"), "experiment", EXAMPLES / "experiment.py", cwd=tmp_path)
    assert result.returncode == 0, result.stderr
    lines = {line.partition(":")[0]: line.split() for line in result.stdout.splitlines()}
    assert all(4 <= float(lines["one core"][place]) <= 6 for place in (2, 4))
    assert all(9 <= float(lines["two cores"][place]) <= 10.2 for place in (2, 4))
    frames = run("tshark", "-r", tmp_path / "core.pcap", "-Y", "eth.src == 02:00:00:00:00:01")
    assert len(frames.stdout.splitlines()) >= 50
