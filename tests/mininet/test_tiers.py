"""Tables with tiers, between real hosts."""

import json
import socket

import pytest
from scapy.layers import inet, l2
from scapy.utils import wrpcap

from epclab.programs import program
from support import (EXAMPLES, assert_all_pairs_ping, copy_by_tcp, epcctl, eventually, open_socket,
                     pings, run)

BLOCKLIST = str(EXAMPLES / "blocklist.yaml")
PORTS = """
tables:
  ports:
    when: udp and first_hop
    keys: {udp.dport: %s}
    tiers: {%s}
    actions: {deny: drop denied, allow: []}
"""


@pytest.fixture(scope="module", params=["ebpf", "user", "fpga"])
def datapath(request):
    return request.param


def show(lab, table, node="s1"):
    return epcctl(lab, "table", "show", table, "--switch", node)["nodes"][0]


def drops(lab, reason):
    return epcctl(lab, "stats")["drops"].get(reason, 0)


def is_blocked(lab, target):
    before = drops(lab, "blocked")
    return not pings(lab, "h1", target, "-W0.2") and drops(lab, "blocked") == before + 1


def start_ports(start_lab, tmp_path, tiers, *arguments, lookup="exact"):
    (tmp_path / "ports.yaml").write_text(PORTS % (lookup, tiers))
    lab = start_lab("linear,2", "--pipeline", str(tmp_path / "ports.yaml"), *arguments)
    assert_all_pairs_ping(lab, 2)
    return lab


def test_a_cached_rule_hides_no_better_one_and_follows_changes(start_lab):
    lab = start_lab("tree,1,4", "--pipeline", BLOCKLIST)
    assert is_blocked(lab, "10.0.0.2") and is_blocked(lab, "10.0.0.2")
    assert pings(lab, "h1", "10.0.0.3") and is_blocked(lab, "10.0.0.4")
    epcctl(lab, "table", "delete", "blocklist", "ipv4.dst=10.0.0.3", "priority=2")
    assert is_blocked(lab, "10.0.0.3")
    epcctl(lab, "table", "add", "blocklist", "ipv4.dst=10.0.0.2", "priority=3", "do=allow")
    assert pings(lab, "h1", "10.0.0.2")

    table = show(lab, "blocklist")
    assert [(entry["priority"], entry["packets"]) for entry in table["entries"]] == [(3, 1), (1, 4)]
    assert table["tiers"]["fast"]["hits"] and table["tiers"]["provider"] == "shm"
    assert "# fast: " in lab.attempt("epcctl", "table", "show", "blocklist").stdout
    assert epcctl(lab, "trace", "h1", "h4")["ends"][0]["reason"] == "blocked"


@pytest.mark.parametrize("lookup, transport", [
    ("exact", "rdma"), ("range", "rpc"), ("prefix", "rdma_no_install")])
def test_datagrams_keep_their_order_and_counters_add_up(start_lab, tmp_path, lookup, transport):
    lab = start_ports(start_lab, tmp_path, f"fast: 2, ram: 4, policy: lru, transport: {transport}",
                      lookup=lookup)
    (tmp_path / "rules").write_text("".join(
        f"udp.dport={port} do={'deny' if port % 2 else 'allow'}\n" for port in range(7000, 7010)))
    assert epcctl(lab, "table", "load", "ports", str(tmp_path / "rules"))["added"] == 10
    with open_socket(lab, "h1", socket.SOCK_DGRAM) as sender:
        for port in (7000, 7002, 7004, 7000, 7006, 7008, 7010, 7002):
            with open_socket(lab, "h2", socket.SOCK_DGRAM) as receiver:
                receiver.bind(("", port))
                # Only frames that have reached the agent are sure not to be overtaken.
                with lab.frozen("s1"):
                    sender.sendto(b"denied", ("10.0.0.2", port + 1 if port < 7010 else 7001))
                    for number in range(5):
                        sender.sendto(bytes([number]), ("10.0.0.2", port))
                assert [receiver.recv(9)[0] for _ in range(5)] == list(range(5))

    table = show(lab, "ports")
    tiers = table["tiers"]
    assert sum(entry["packets"] for entry in table["entries"]) == 7 * 5 + 8
    assert tiers["fast"]["hits"] + tiers["ram"]["hits"] + tiers["misses"] == 8 * 6
    assert drops(lab, "denied") == 8 and not tiers["dropped"]
    assert bool(tiers["moves"]) == (transport != "rdma_no_install")
    assert bool(tiers["answers"]["rdma"]) == (transport != "rpc")


@pytest.mark.mostly("ebpf")
@pytest.mark.parametrize("server", ["table-server", "controller"])
def test_cached_flows_outlast_the_server_and_service_resumes(start_lab, server):
    lab = start_lab("tree,1,4", "--pipeline", BLOCKLIST,
                    *(["--table-server"] if server != "controller" else []))
    for target in ("10.0.0.3", "10.0.0.4"):
        assert pings(lab, "h2", target)
    lab.do("kill", server)
    assert pings(lab, "h2", "10.0.0.3")
    if server != "controller":
        assert not pings(lab, "h3", "10.0.0.4")
        assert drops(lab, "table_server_unavailable") == 1
        tiers = show(lab, "blocklist")["tiers"]
        assert (tiers["dropped"], tiers["connected"]) == (1, False)
        epcctl(lab, "table", "add", "blocklist", "ipv4.dst=10.0.0.4", "priority=3", "do=allow")
    lab.do("start", server)
    lab.do("wait")
    eventually(lambda: pings(lab, "h3", "10.0.0.4"))
    assert pings(lab, "h1", "10.0.0.4", "-W0.5") == (server != "controller")


@pytest.mark.parametrize("datapath", ["ebpf", "user"])
@pytest.mark.parametrize("hosts", ["agent", "plain"])
def test_tcp_passes_when_every_frame_misses(start_lab, tmp_path, hosts):
    (tmp_path / "all.yaml").write_text(
        "counters: {seen: 1}\ntables:\n  all: {when: tcp, keys: [ipv4.src], miss: count seen,\n"
        "    tiers: {fast: 1, transport: rdma_no_install}, actions: {deny: drop denied}}\n")
    lab = start_lab("linear,2", "--hosts", hosts)
    assert "error" not in epcctl(lab, "pipeline", "load", str(tmp_path / "all.yaml"))
    copy_by_tcp(lab, "h1", "h2", "10.0.0.2", 2)
    assert show(lab, "all", "s2")["tiers"]["misses"] > 1000
    assert "error" not in epcctl(lab, "pipeline", "unload", "all.yaml")
    assert_all_pairs_ping(lab, 2)


@pytest.mark.parametrize("datapath", ["user"])
def test_a_table_gains_and_loses_its_tiers_with_its_entries(start_lab, tmp_path):
    lab = start_lab("tree,1,4", "--threads", "1", "--table-server", "--pipeline", BLOCKLIST)
    epcctl(lab, "table", "add", "blocklist", "ipv4.dst=10.0.0.4", "priority=3", "do=allow")
    text = (EXAMPLES / "blocklist.yaml").read_text()
    for version in (text.replace("tiers:", "#"), text, text.replace("fast: 64", "fast: 1")):
        (tmp_path / "blocklist.yaml").write_text(version)
        assert not epcctl(lab, "pipeline", "load", str(tmp_path / "blocklist.yaml"))["dropped"]
        assert pings(lab, "h1", "10.0.0.4") and is_blocked(lab, "10.0.0.2")
        assert ("tiers" in show(lab, "blocklist")) == ("tiers:" in version)


def test_a_table_server_writes_over_tcp_after_tls(by_hand, tmp_path):
    certs, folder = tmp_path / "certs", tmp_path / "run"
    run(program("epcctl"), "cert", certs, "--switch", "s1", "--table-server").check_returncode()
    (tmp_path / "t.yaml").write_text(
        "tables: {t: {keys: [in_port], tiers: {fast: 1, transport: rdma_no_install}, actions:\n"
        "  {to: {parameters: {port: 8}, do: output port}},\n"
        "  entries: [{in_port: 1, do: {to: {port: 2}}}, {in_port: 2, do: {to: {port: 1}}}]}}\n")
    by_hand.cable("c", "s1", "management", subnet="192.168.0")
    for number in (1, 2):
        by_hand.cable(f"h{number}", "s1", f"wire{number}")
        by_hand.ip(f"h{number}", f"address add 10.0.0.{number}/24 dev wire{number}")
    common = ("--certs", certs, "--controller", "192.168.0.1:6650")
    by_hand.start("c", "epc-controller", "--certs", certs, "--listen", "192.168.0.1:6650",
                  "--run-dir", folder, "--no-app", "routing", "--pipeline", tmp_path / "t.yaml",
                  "--set", "tiers.server=192.168.0.1:6651")
    by_hand.start("c", "epc-table-server", *common, "--listen", "192.168.0.1:6651")
    by_hand.start("s1", "epc-agent", *common, "--name", "s1", "--port", "wire1",
                  "--port", "wire2").says("connected to the table server")

    def tiers():
        by_hand.run("h1", "ping", "-c1", "-w10", "10.0.0.2")
        shown = run(program("epcctl"), "--lab", folder, "table", "show", "t", "--json")
        return json.loads(shown.stdout)["nodes"][0]["tiers"]

    eventually(lambda: tiers()["answers"]["rdma"])
    assert tiers()["provider"] == "tcp"


@pytest.mark.parametrize("table, cause", [
    ("{keys: [in_port], tiers: {ram: 5}}", "needs 'fast'"),
    ("{keys: [in_port], tiers: {fast: 0}}", "1048576"),
    ("{keys: [in_port], tiers: {fast: 1, policy: lfu}}", "lru"),
    ("{keys: [in_port], learns: true, tiers: {fast: 1}}", "a table that learns"),
    ("{keys: [in_port], tiers: {fast: 1}, miss: ask}", "cannot use `ask`")])
def test_bad_tiers_are_refused_with_their_line(tmp_path, table, cause):
    (tmp_path / "bad.yaml").write_text(f"tables:\n  t: {table}\n")
    result = run(program("epcctl"), "compile", tmp_path / "bad.yaml")
    assert result.returncode and "bad.yaml:2:" in result.stderr and cause in result.stderr


def test_a_capture_is_replayed(tmp_path):
    wrpcap(str(tmp_path / "flows.pcap"), [
        l2.Ether(src="02:00:00:00:00:01", dst="02:00:00:00:00:02")
        / inet.IP(src="10.0.0.1", dst="10.0.0.2") / inet.UDP(dport=port)
        for port in [1, 2, 3] * 10 + [3]])
    answer = json.loads(run(program("epcctl"), "replay", tmp_path / "flows.pcap", "--json",
                            "--fast", "1", "--ram", "1", "--policy", "lru").stdout)
    assert (answer["flows"], answer["arrivals"]) == (3, 31)
    assert 28 <= answer["policies"][0]["misses"] <= 30
    assert "workload" in run(program("epcctl"), "replay", tmp_path / "absent").stderr
