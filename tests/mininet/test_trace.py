"""`epcctl trace` against what real frames do."""

import pytest
from support import address, epcctl, pings

RULES = """
registers: {armed: 8, traced: 32}
headers: {mine: {after: {ethertype: 0x1234}, fields: {x: 8}}}
tables:
  rules:
    keys: [tcp.dport]
    actions: {deny: drop denied, send: {parameters: {port: 16}, do: output port}, wonder: ask}
  watch:
    when: icmp or mine
    do:
      - traced += 1
      - if armed or mine.x == 7: drop armed
"""


@pytest.fixture
def lab(start_lab, tmp_path):
    (tmp_path / "rules.yaml").write_text(RULES)
    return start_lab("linear,3", "--pipeline", tmp_path / "rules.yaml")


def ends(lab, *arguments):
    return [(end["node"], end.get("reason", end["outcome"]))
            for end in epcctl(lab, "trace", *arguments)["ends"]]


def test_p5_the_trace_names_the_hop_where_a_frame_is_lost(lab):
    trace = epcctl(lab, "trace", "h1", "h3")
    assert trace["delivered"]
    assert [(hop["node"], hop["verdict"]) for hop in trace["hops"]] == [
        ("h1", "ask"), *[(name, "output") for name in ("h1", "s1", "s2", "s3")],
        ("h3", "deliver")]
    assert [header["name"] for header in trace["hops"][2]["headers"]][-2:] == ["ipv4", "icmp"]
    assert not any(node["cells"][0]["value"]
                   for node in epcctl(lab, "register", "read", "traced")["nodes"])
    assert "delivered to h3" in lab.attempt("epcctl", "trace", "h1", address("h3")).stdout

    epcctl(lab, "register", "write", "armed", "1", "--switch", "s2")
    assert ends(lab, "h1", "h3") == [("s2", "armed")]
    assert not pings(lab, "h1", address("h3"), "-W0.3")
    epcctl(lab, "register", "clear", "armed")
    assert ends(lab, "h1", "h3", "mine.x=7") == [("s1", "armed")]
    assert ends(lab, "h1", "h3", "ethernet.dst=ff:ff:ff:ff:ff:ff") == [
        ("h2", "delivered"), ("h3", "delivered")]
    assert "dport" in epcctl(lab, "trace", "h1", "h3", "tcp.dprot=1")["error"]["message"]

    for port, words in enumerate((["do=deny"], ["do=wonder"], ["do=send", "port=99"]), 1):
        epcctl(lab, "table", "add", "rules", f"tcp.dport={port}", *words, "--switch", "s3")
    assert [ends(lab, "h1", "h3", f"tcp.dport={port}") for port in (1, 2, 3)] == [
        [("s3", "denied")], [("s3", "unresolved")], [("s3", "no_such_port")]]
    assert ends(lab, "s2:1", "h1", "tcp.dport=9") == [("s2", "unlabelled")]
    shown = epcctl(lab, "table", "show", "rules", "--switch", "s3")["nodes"][0]["entries"]
    assert [entry["packets"] for entry in shown] == [0, 0, 0]


@pytest.mark.mostly("user")
def test_the_trace_ends_a_loop_and_names_a_dead_agent(lab):
    link = next(link for link in epcctl(lab, "topology")["links"]
                if (link["a"], link["b"]) == ("s1", "s2"))
    for end in "ab":
        epcctl(lab, "table", "add", "rules", "tcp.dport=5", "do=send",
               f"port={link[end + '_port']}", "--switch", link[end])
    assert ends(lab, "h1", "h3", "tcp.dport=5")[0][1] == "too_many_hops"
    assert lab.attempt("epc-lab", "kill", "s2").returncode == 0
    trace = epcctl(lab, "trace", "h1", "h3")
    # Which of these depends on whether discovery has yet missed the switch.
    assert trace["ends"][0]["message"] in (
        "cannot be followed into s2, which has no agent", "dropped at h1 (hop 1): no_path",
        f"leaves s1 (hop 2) by port {link['a_port']}, where no link is known")
