"""`--net sim`, against the generators and against Mininet."""

import pytest
from epclab import Lab
from epclab.programs import program
from support import EXAMPLES, assert_all_pairs_ping, epcctl, graph, routes, run


def simulate(topo, *arguments):
    return Lab(topo, "--net", "sim", *arguments)


@pytest.mark.parametrize("topo", ["fattree", EXAMPLES / "campus.yaml"], ids=["fattree", "campus"])
def test_it_finds_what_mininet_does(topo):
    def describe(lab):
        hosts = sorted(node["name"] for node in epcctl(lab, "topology")["hosts"])
        return graph(lab), routes(lab, hosts[0], hosts[-1]), lab.pingall()

    with simulate(topo) as simulated, Lab(topo) as emulated:
        assert describe(simulated) == describe(emulated)


def test_links_nodes_and_the_controller_fail_as_ever():
    with simulate("ring,4") as lab:
        lab.do("link", "s1", "s2", "down")
        lab.do("link", "s1", "s4", "blackhole")
        lab.do("wait")
        assert sorted(lab.pingall()["lost"]) == sorted(
            pair for host in ("h2", "h3", "h4") for pair in (["h1", host], [host, "h1"]))
        lab.do("link", "s1", "s4", "up")
        for node in ("s3", "controller"):
            lab.do("kill", node)
            lab.do("start", node)
        lab.do("wait")
        assert_all_pairs_ping(lab, 4)
        assert "simulated network has no" in lab.attempt("epc-lab", "exec", "h1", "true").stderr


def test_pings_go_through_the_pipelines(tmp_path):
    (tmp_path / "deny.yaml").write_text(
        "tables: {deny: {when: ipv4.dst == 10.0.0.2 and icmp, do: drop denied}}\n")
    with simulate("linear,3") as lab:
        assert "error" not in epcctl(lab, "pipeline", "load", str(tmp_path / "deny.yaml"))
        assert all("h2" in pair for pair in lab.pingall()["lost"])
        assert sum(node["drops"].get("denied", 0) for node in epcctl(lab, "stats")["nodes"]) == 4


def test_neither_entries_nor_changes_grow_with_hosts_squared():
    def per_node(k):
        with simulate(f"fattree,{k}") as lab:
            hosts = k ** 3 // 4
            assert lab.pingall("--sample", str(hosts))["received"] == hosts
            topology = epcctl(lab, "topology")
            entries = sum(node["entries"] for node in topology["hosts"] + topology["switches"])
            return entries / hosts, epcctl(lab, "status")["changes_sent"] / hosts

    for small, large in zip(per_node(8), per_node(16)):
        assert large <= 1.1 * small


@pytest.mark.parametrize("flags", ["--datapath ebpf", "--hosts plain", "--link bw=10",
                                   "--controllers 3"])
def test_what_cannot_be_simulated_is_refused(flags):
    result = run(program("epc-controller"), "--topo", "ring,3", "--net", "sim", *flags.split())
    assert result.returncode and f"--net sim cannot have {flags.split()[0]}" in result.stderr
