"""`epcctl compile`, with tshark, scapy and Graphviz as the judges of what it writes."""

import json
import subprocess
import sys

import pytest
from peers import ROOT, run

HEADERS = """
metadata: {left: 16}
headers:
  odd:
    after: {ethertype: 0x1234}
    inside: {udp.dport: 7000}
    fields: {flag: 3, id: 13 hex, big: 44, count: 4, peer: ipv4, from: mac, name: 32 text,
             type: 16 hex, stops: 15 x 16}
    length: 24 + count * 2
    next: {ethertype: type}
  bundle:
    after: {odd.type: 0x1235}
    fields: {size: 16}
    sets: {left: size}
    next: {items: left > 0}
  item:
    after: {items: true}
    repeat: 8
    fields: {kind: 8, size: 8}
    length: 2 + size
    sets: {left: left - 2 - size}
    next: {items: left > 0}
"""
ETHERNET = "020000000002" "020000000001"
ODD = "a123" "fedcba987652" "0a000009" "020000000007" "61626364" "{}" "00070008"
IPV4_UDP = "45000060" "00000000" "40110000" "0a000001" "0a000002" "0009{}" "004c0000"
LABELS = "88b5" "00030001" "1234" "040506" "000000"
ITEMS = "0007" "0101aa" "0202bbcc" "ffff"
FRAMES = [
    ETHERNET + LABELS + ODD.format("0800") + IPV4_UDP.format("0035") + "00" * 68,
    (ETHERNET + "0800" + IPV4_UDP.format("1b58") + ODD.format("1235") + ITEMS).ljust(220, "0"),
    ETHERNET + "1234" + ODD.format("0800")[:-2],
]


def compile_files(*arguments):
    result = run("epcctl", "compile", *arguments)
    assert result.returncode == 0, result.stderr
    return result.stdout


@pytest.fixture
def headers(tmp_path):
    (tmp_path / "odd.yaml").write_text(HEADERS)
    return tmp_path / "odd.yaml"


def test_the_tree_has_only_the_headers_that_tables_use():
    def names(*files):
        return {node["header"] for node in json.loads(compile_files("--json", *files))["parser"]}

    assert names() == {"ethernet", "pofsr", "probe"}
    with_firewall = names(ROOT / "examples/firewall.yaml")
    assert {"ipv4", "ipv6", "tcp"} <= with_firewall and not {"udp", "arp"} & with_firewall


def test_the_text_shows_branches_tables_and_memory():
    lines = compile_files(ROOT / "examples/tunnel.yaml").splitlines()
    assert lines[0] == "ethernet: 14 bytes"
    assert "  type=0x1212 -> tunnel: 4 bytes" in lines
    assert "  type=0x8847 or type=0x8848 -> mpls: 4 bytes, up to 8 times" in lines
    assert "    shared: ipv4, mpls" in lines
    assert [line.split()[:2] for line in lines if ".yaml" in line] == [
        ["probes", "ingress"], ["enter_tunnel", "user"], ["leave_tunnel", "user"],
        ["labels", "forward"], ["steer", "egress"], ["detours", "egress"]]
    assert lines[-1].startswith("Memory: ")


def test_a_node_gets_only_the_files_that_are_for_it(tmp_path):
    (tmp_path / "one.yaml").write_text("for: [s1]\ntables: {mine: {do: drop all}}\n")

    def tables(*arguments):
        answer = json.loads(compile_files("--json", tmp_path / "one.yaml", *arguments))
        return [table["table"] for table in answer["tables"]]

    assert tables() == tables("--switch", "s1") == ["probes", "mine", "labels", "steer", "detours"]
    assert tables("--switch", "s2") == ["probes", "labels", "steer", "detours"]
    assert tables("--no-app", "routing") == ["probes", "mine"]
    assert "destinations" in tables("--host", "h1")


def test_graphviz_reads_the_graph():
    file = ROOT / "examples/tunnel.yaml"
    tree = json.loads(compile_files("--json", file))
    plain = subprocess.run(["dot", "-Tplain"], input=compile_files(file, "--format", "dot"),
                           text=True, capture_output=True, check=True).stdout
    assert plain.count("\nnode ") == len(tree["parser"]) + len(tree["tables"])
    assert plain.count("\nedge h") == sum(len(node["next"]) for node in tree["parser"])


def test_tshark_dissects_with_the_dissector(headers, tmp_path):
    script = tmp_path / "odd.lua"
    script.write_text(compile_files(headers, "--format", "wireshark"))
    capture = tmp_path / "frames.pcap"
    dump = "".join(f"0 {bytes.fromhex(frame).hex(' ')}\n" for frame in FRAMES)
    subprocess.run(["text2pcap", "-q", "-", capture], input=dump, text=True, check=True)
    fields = ("epc.pofsr.hops epc.pofsr.labels epc.odd.flag epc.odd.id epc.odd.big epc.odd.peer "
              "epc.odd.from epc.odd.name epc.odd.stops udp.dstport epc.item.kind _ws.lua.error "
              "_ws.expert.message").split()
    output = subprocess.run(["tshark", "-X", f"lua_script:{script}", "-r", capture, "-T", "fields",
                             *(f"-e{name}" for name in fields)],
                            text=True, capture_output=True, check=True).stdout
    odd = ["5", "0x0123", str(0xfedcba98765), "10.0.0.9", "02:00:00:00:00:07", "abcd", "7,8"]
    rows = [line.split("\t") for line in output.splitlines()]
    assert rows[0][:12] == ["3", "4,5,6,0,0,0", *odd, "53", "", ""]
    assert rows[1][:12] == ["", "", *odd, "7000", "1,2", ""]
    assert rows[2] == [""] * 12 + ["A bad length"]


SCAPY_SCRIPT = """
import sys
from scapy.layers.inet import IP, UDP
from scapy.layers.l2 import Ether
from odd import Bundle, Item, Odd, Pofsr

labelled, nested = (Ether(bytes.fromhex(frame)) for frame in sys.argv[1:3])
assert labelled.layers()[:5] == [Ether, Pofsr, Odd, IP, UDP], labelled.layers()
assert labelled[Pofsr].labels[:3] == [4, 5, 6]
odd = labelled[Odd]
assert (odd.flag, odd.id, odd.big, odd.peer, odd.from_, odd.name_, odd.stops) == (
    5, 0x123, 0xfedcba98765, "10.0.0.9", "02:00:00:00:00:07", b"abcd", [7, 8])
assert nested.layers()[:7] == [Ether, IP, UDP, Odd, Bundle, Item, Item], nested.layers()
assert nested.getlayer(Item, 2).rest == b"\\xbb\\xcc" and not nested.getlayer(Item, 3)

made = Ether(dst="02:00:00:00:00:02", src="02:00:00:00:00:01") / Odd(
    flag=5, id=0x123, big=0xfedcba98765, count=2, peer="10.0.0.9", from_="02:00:00:00:00:07",
    name_=b"abcd", stops=[7, 8]) / IP(src="10.0.0.1", dst="10.0.0.2")
print(bytes(made)[:42].hex())
"""


def test_scapy_dissects_and_builds_with_the_classes(headers, tmp_path):
    (tmp_path / "odd.py").write_text(compile_files(headers, "--format", "scapy"))
    result = subprocess.run([sys.executable, "-c", SCAPY_SCRIPT, *FRAMES], cwd=tmp_path, text=True,
                            capture_output=True)
    assert result.stdout.strip() == ETHERNET + "1234" + ODD.format("0800"), result.stderr


@pytest.mark.parametrize("example", ["tunnel", "telemetry", "calculator", "stateful_firewall",
                                     "flowlets", "ndn"])
def test_every_example_gives_classes_that_import(example, tmp_path):
    classes = compile_files(ROOT / f"examples/{example}.yaml", "--format", "scapy")
    subprocess.run([sys.executable, "-c", classes + "Pofsr().show()"], check=True)


@pytest.mark.parametrize("arguments, code, words", [
    (["--format", "svg"], "usage", "use text, dot"),
    (["--no-app", "topo"], "usage", "only routing"),
    (["nonesuch.yaml"], "bad_pipeline", "nonesuch.yaml: No such file"),
    ([ROOT / "examples/campus.yaml"], "bad_pipeline", "campus.yaml:"),
])
def test_a_mistake_is_named(arguments, code, words):
    result = run("epcctl", "compile", "--json", *arguments)
    error = json.loads(result.stdout)["error"]
    assert (result.returncode, error["code"]) == (1, code) and words in error["message"]
