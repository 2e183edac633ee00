"""Pipelines, entries and registers that change in a running network, and where frames end up."""

import socket
from concurrent.futures import ThreadPoolExecutor

import pytest
from epclab import Lab
from support import (BROADCAST, EXAMPLES, UNKNOWN_TYPE, address, epcctl, eventually, mac,
                     open_socket, pings, send_frames)

ACL = """
registers: {last_port: 4 x 16}
counters: {by_port: 8}
meters: {slow: {rate: 1pps, burst: 2}}
tables:
  acl:
    when: udp
    keys: [udp.dport]
    size: 30000
    actions:
      deny: drop denied
      note: ['last_port[1] = udp.dport', 'count by_port[in_port]']
      police: meter slow
      send: {parameters: {port: 16}, do: output port}
      tell: packet_in
      wonder: ask
      spread: flood
  ranged:
    when: udp.dport == 7015
    keys: {udp.dport: exact, udp.length: range}
    actions: {deny: drop denied}
    entries: [{udp.dport: 7015, udp.length: 1-9, do: deny}]
    miss: ask
"""


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("files")


@pytest.fixture(scope="module")
def line(datapath, folder):
    (folder / "acl.yaml").write_text(ACL)
    with Lab("linear,3", "--datapath", datapath, "--pipeline", folder / "acl.yaml") as running:
        yield running


@pytest.fixture
def lab(line):
    assert pings(line, "h1", address("h3"))
    yield line
    ctl(line, "table", "clear", "acl")


def ctl(lab, *arguments):
    answer = epcctl(lab, *map(str, arguments))
    assert "error" not in answer, answer
    return answer


def rule(lab, port, *words, switch="s2"):
    ctl(lab, "table", "add", "acl", f"udp.dport={port}", *words, "--switch", switch)


def send_udp(lab, port, count=1, source="h1", target="h3"):
    with open_socket(lab, source, socket.SOCK_DGRAM) as handle:
        for _ in range(count):
            handle.sendto(bytes(100), (address(target), port))


def entries(lab, switch="s2"):
    shown = ctl(lab, "table", "show", "acl", "--switch", switch)["nodes"][0]["entries"]
    return {entry["entry"]: entry["packets"] for entry in shown}


def node_stats(lab, name):
    return next(node for node in epcctl(lab, "stats")["nodes"] if node["name"] == name)


def cells(lab, *arguments):
    return ctl(lab, "register", "read", *arguments, "--switch", "s2")["nodes"][0]["cells"]


def test_p4_a_new_tree_under_a_running_ping_and_then_a_bad_one(lab, folder):
    rule(lab, 7000, "do=note")
    ctl(lab, "register", "clear", "by_port")
    send_udp(lab, 7000, 5)
    eventually(lambda: entries(lab) == {"udp.dport=7000 do=note": 5})
    tree = folder / "tree.yaml"
    with ThreadPoolExecutor(1) as pool:
        pinging = pool.submit(lab.run, "h1", "ping", "-q", "-c600", "-i0.002", address("h3"))
        turn = 0
        while not pinging.done() or turn < 2:
            turn += 1
            tree.write_text(f"for: both\nheaders: {{mine: {{after: {{udp.dport: {turn}}}, "
                            "fields: {x: 8}}}\ntables: {mine: {when: mine, do: drop mine}}\n")
            assert len(ctl(lab, "pipeline", "load", tree)["nodes"]) == 6
        assert "600 received, 0% packet loss" in pinging.result()

    tree.write_text("tables:\n  mine: {when: udp.dprot, do: flood}\n")
    message = epcctl(lab, "pipeline", "load", tree)["error"]["message"]
    assert "tree.yaml:2" in message and "dport" in message
    send_udp(lab, turn)
    eventually(lambda: node_stats(lab, "h1")["drops"].get("mine") == 1)
    ctl(lab, "pipeline", "unload", tree)
    assert entries(lab) == {"udp.dport=7000 do=note": 5}
    assert [cell["packets"] for cell in cells(lab, "by_port")] == [5]


@pytest.mark.parametrize("example", ["tunnel", "telemetry"])
def test_p4_a_header_comes_and_goes_under_a_fast_ping_with_no_loss(lab, example):
    with ThreadPoolExecutor(1) as pool:
        pinging = pool.submit(lab.run, "h1", "ping", "-q", "-c2000", "-i0.001", address("h3"))
        turn = 0
        while not pinging.done() or turn < 2:
            turn += 1
            for verb in ("load", "unload"):
                answer = ctl(lab, "pipeline", verb, EXAMPLES / f"{example}.yaml")
                assert answer["nodes"] == ["s1", "s2", "s3"]
        assert "2000 received, 0% packet loss" in pinging.result()


def test_what_show_prints_can_be_loaded_again(lab, folder):
    lines = [f"udp.dport={port} do=send port={port % 7}" for port in range(20000, 45000)]
    (folder / "many").write_bytes(b"\xef\xbb\xbf" + "\r\n".join(lines).encode())
    assert ctl(lab, "table", "load", "acl", folder / "many", "--switch", "s1")["added"] == 25000
    shown = lab.attempt("epcctl", "table", "show", "acl", "--switch", "s1").stdout
    (folder / "shown").write_text(shown)
    assert ctl(lab, "table", "load", "acl", folder / "shown", "--switch", "s2")["added"] == 25000
    assert list(entries(lab)) == lines
    page = ctl(lab, "table", "show", "acl", "--offset", 10, "--limit", 1)["nodes"]
    assert [[entry["entry"] for entry in node["entries"]] for node in page] == [
        [lines[10]], [lines[10]], []]
    assert ctl(lab, "table", "unload", "acl", folder / "many")["deleted"] == 25000
    assert not entries(lab)


def test_an_idle_entry_expires_and_a_busy_one_only_at_its_hard_timeout(lab):
    rule(lab, 7002, "idle_timeout=1500ms", "hard_timeout=3s", "do=deny")
    rule(lab, 7001, "idle_timeout=1500ms", "do=deny")

    def keep_busy_until(count):
        send_udp(lab, 7002)
        return len(left := list(entries(lab))) <= count and [left]

    assert "7002" in eventually(lambda: keep_busy_until(1))[0][0]
    eventually(lambda: keep_busy_until(0))


def test_registers_are_shared_by_frames_and_people(lab):
    rule(lab, 7003, "do=note")
    ctl(lab, "register", "clear", "last_port")
    ctl(lab, "register", "write", "last_port", "2-3", "0x10")
    send_udp(lab, 7003)
    eventually(lambda: [(cell["index"], cell["value"]) for cell in cells(lab, "last_port")]
               == [(1, 7003), (2, 16), (3, 16)])
    assert cells(lab, "last_port", 0)[0]["value"] == 0
    assert "only be cleared" in epcctl(lab, "register", "write", "slow", "1")["error"]["message"]


def is_balanced(lab):
    stats = epcctl(lab, "stats")
    return all(frames["in"] + frames["made"] == frames["out"] + frames["punted"] + sum(
        counted["drops"].values()) for counted in (stats, *stats["nodes"])
        for frames in [counted["frames"]])


def test_p5_every_lost_frame_has_a_reason(lab):
    before = node_stats(lab, "s2")
    ways = {"denied": ["do=deny"], "no_such_port": ["do=send", "port=99"],
            "unresolved": ["do=wonder"], "slow": ["do=police"], None: ["do=tell"]}
    for port, words in enumerate(ways.values(), 7010):
        rule(lab, port, *words)
        send_udp(lab, port, 20)
    send_udp(lab, 7015, 3)
    eventually(lambda: node_stats(lab, "s1")["drops"].get("unresolved") == 3)
    rule(lab, 7020, "do=spread")
    send_udp(lab, 7020, 5)
    send_frames(lab, "h1", BROADCAST + mac("h1") + UNKNOWN_TYPE + bytes(50),
                mac("h9") + mac("h1") + UNKNOWN_TYPE + bytes(50))

    def lost(reason):
        return node_stats(lab, "s2")["drops"].get(reason, 0) - before["drops"].get(reason, 0)

    eventually(lambda: [lost("denied"), lost("no_such_port"), lost("unresolved")] == [20] * 3)
    assert 10 <= lost("slow") < 20
    assert node_stats(lab, "s2")["frames"]["punted"] >= before["frames"]["punted"] + 20
    eventually(lambda: is_balanced(lab), "the books to balance")


def test_a_port_that_floods_the_controller_is_limited_and_the_others_are_not(lab):
    rule(lab, 7030, "do=tell")

    def limited():
        return node_stats(lab, "s2")["drops"].get("packet_in_limit", 0)

    eventually(lambda: send_udp(lab, 7030, 5000) or limited())
    eventually(lambda: is_balanced(lab), "the books to balance")
    so_far = limited()
    send_udp(lab, 7030, 100, source="h3", target="h1")
    eventually(lambda: is_balanced(lab), "the books to balance")
    assert limited() == so_far


@pytest.mark.mostly("ebpf")
def test_entries_expire_while_the_controller_is_away(start_lab, folder):
    (folder / "brief.yaml").write_text(
        "tables: {brief: {keys: [icmp.type], when: icmp, actions: {deny: drop denied}}}")
    lab = start_lab("linear,2", "--pipeline", folder / "brief.yaml")
    assert pings(lab, "h1", address("h2"))
    ctl(lab, "table", "add", "brief", "icmp.type=8", "hard_timeout=1s", "do=deny")
    assert lab.attempt("epc-lab", "kill", "controller").returncode == 0
    eventually(lambda: pings(lab, "h1", address("h2"), "-W0.2"))
