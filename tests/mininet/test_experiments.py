"""`epc-lab experiment`: what it writes, and that its counts are the ones that theory gives."""

import csv
import json
import os
import subprocess

import networkx
import pytest
from epclab.experiments.chart import Chart
from epclab.experiments.command import EXPERIMENTS
from epclab.experiments.networks import of_fixed_diameter
from epclab.experiments.report import Outcome, write_csv, write_page
from epclab.programs import program
from support import run

LIMIT_SECONDS = 1200
SQUARE = "source,target,delay\n=a,<b>,0.001\n<b>,$c d$\n$c d$,None\nNone,=a\n"


def experiment(folder, *arguments):
    result = subprocess.run(
        [program("epc-lab"), "experiment", *map(str, arguments), "--quick", "--out", "out"],
        capture_output=True, text=True, timeout=LIMIT_SECONDS, cwd=folder,
        env=os.environ | {"XDG_CACHE_HOME": str(folder / "cache")})
    assert result.returncode == 0, result.stderr
    return result


def rows(folder, name):
    with open(folder / f"out/{name}.csv", newline="") as file:
        return list(csv.DictReader(file))


def medians(folder, name, chart, series):
    return {row["x"]: float(row["median"]) for row in rows(folder, name)
            if row["chart"].startswith(chart) and row["series"] == series}


def test_one_experiment_prints_a_table_and_writes_its_files(tmp_path):
    result = experiment(tmp_path, "scof", "--repeats", 1, "--seed", 7)
    assert "round 1 of 1" in result.stderr and "15 [paper: 15]" in result.stdout
    assert medians(tmp_path, "scof", "Control", "SCOF") == {"3": 4, "8": 4, "13": 4}
    assert medians(tmp_path, "scof", "Control", "hop by hop") == {"3": 5, "8": 10, "13": 15}
    assert (tmp_path / "out/scof.png").read_bytes().startswith(b"\x89PNG")
    assert "delay (ms)" in (tmp_path / "out/scof.svg").read_text()
    record = json.loads((tmp_path / "out/scof.json").read_text())
    assert record["settings"] == {"quick": True, "seed": 7, "repeats": 1, "topo": None}
    assert record["versions"]["kernel"] == os.uname().release and record["machine"]["cores"]


def test_all_on_the_users_own_network(tmp_path):
    (tmp_path / "square.csv").write_text(SQUARE)
    experiment(tmp_path, "all", "--topo", tmp_path / "square.csv", "--repeats", 1)
    assert medians(tmp_path, "entries", "", "POFSR") == dict.fromkeys(
        ["'=a", "<b>", "$c d$", "None"], 4)
    warnings = json.loads((tmp_path / "out/traffic.json").read_text())["warnings"]
    has_netem = not run("unshare", "--net", *"tc qdisc add dev lo root netem".split()).returncode
    assert any("no netem" in warning for warning in warnings) != has_netem
    # A host has a flow to and from each of three others.
    assert min(medians(tmp_path, "entries", "", "pairwise unicast").values()) > 6
    frames = {series: medians(tmp_path, "discovery", "Frames", series)["square"]
              for series in ("cooperative", "Sourcey", "LLDP")}
    assert 8 <= frames["cooperative"] < frames["Sourcey"] and frames["LLDP"] >= 8
    assert medians(tmp_path, "failover", "The gap", "ebpf")["silent"] > 0
    assert len(medians(tmp_path, "traffic", "Throughput by flow, all-to-all", "one path")) == 12
    incast = medians(tmp_path, "traffic", "Throughput by flow, incast", "one path")
    assert len(incast) == 3 and 0 < sum(incast.values()) <= 10.5
    page = (tmp_path / "out/report.html").read_text()
    assert page.count("<img") == 4 and "<b>" not in page and "http" not in page.split("<img")[0]


@pytest.mark.full
def test_all_of_the_papers(tmp_path):
    experiment(tmp_path, "all", "--repeats", 1)
    assert medians(tmp_path, "entries", "The fullest", "POFSR") == {"2": 4, "4": 4, "6": 4}
    assert {row["source"] for name in EXPERIMENTS for row in rows(tmp_path, name)} == {
        "measured", "simulated", "synthesized", "compiled"}
    luts = [float(row["median"]) for row in rows(tmp_path, "parser")
            if (row["x_label"], row["y_label"]) == ("parse stages", "LUTs")]
    assert luts[0] < luts[1] < luts[2]
    assert (tmp_path / "out/report.html").read_text().count("<img") == len(EXPERIMENTS)


@pytest.mark.parametrize("switches, ports", [(16, 6), (24, 4), (24, 8), (64, 6)])
def test_discoverys_networks_have_the_papers_diameter(switches, ports):
    graph = networkx.Graph(of_fixed_diameter(switches, ports, 16, seed=switches))
    hosts = [node for node in graph if node[0] == "h"]
    assert (len(hosts), len(graph), networkx.diameter(graph)) == (16, 16 + switches, 8)
    assert max(degree for _, degree in graph.degree) <= ports


def test_the_spread_and_the_papers_figure_reach_table_csv_and_page(tmp_path):
    chart = Chart("<i>", "k", "entries", "simulated", paper={"ours": {4: 84}})
    chart.add("ours", 4, [3, 9, 4])
    assert chart.table() == [["k", "ours"], ["4", "4 (3 to 9) [paper: 84]"]]
    write_csv([chart], tmp_path / "a.csv")
    assert (tmp_path / "a.csv").read_text().endswith("ours,k,4,entries,4,3,9,3,84,3 9 4\n")
    (tmp_path / "a.png").write_bytes(b"")
    write_page([Outcome("a", "A", [chart]), Outcome("b", "B", [], "<u>")],
               {"started": "", "settings": {}, "machine": {}, "versions": {}}, tmp_path / "a.html")
    page = (tmp_path / "a.html").read_text()
    assert "&lt;i&gt;" in page and ">simulated</em>" in page and "It failed: &lt;u&gt;" in page


@pytest.mark.parametrize("words, cause", [
    ("entrees", "no experiment 'entrees'"), ("scof --topo ring,4", "--topo is for entries"),
    ("scof --repeats 0", "--repeats takes"), ("traffic --topo absent.gml", "neither a topology"),
    ("traffic --topo linear,1", "fewer than two hosts"), ("absent.py", "no such file")])
def test_a_wrong_command_is_refused_before_anything_runs(tmp_path, words, cause):
    result = run(program("epc-lab"), "experiment", *words.split(), cwd=tmp_path)
    assert result.returncode and cause in result.stderr and not list(tmp_path.iterdir())


def test_the_list_names_them():
    lines = run(program("epc-lab"), "experiment", "list").stdout.splitlines()
    assert [line.split()[0] for line in lines] == (
        "entries discovery scof parser lpm tiers failover traffic".split())
