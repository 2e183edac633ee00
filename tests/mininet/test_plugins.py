"""The plugin API, through apps that are built with nothing but a compiler and include/."""

import socket
import subprocess
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
from epclab import Lab
from epclab.programs import program
from support import (BROADCAST, EXAMPLES, LABELLED, UNKNOWN_TYPE, Sniffer, address, copy_by_tcp,
                     epcctl, eventually, graph, mac, marker, open_socket, pings, routes, run)

CORES = ["s1", "s2", "s3", "s4"]


def build(source, folder):
    plugin = folder / f"{source.stem}.so"
    subprocess.run(["cc", "-shared", "-fPIC", "-std=c11", "-Wall", "-Wextra", "-Werror",
                    f"-I{EXAMPLES.parent}/include", "-o", plugin, source], check=True)
    return str(plugin)


@pytest.fixture(scope="module")
def tester(tmp_path_factory):
    return build(Path(__file__).with_name("plugin.c"), tmp_path_factory.mktemp("plugin"))


@pytest.fixture(scope="module")
def lab(datapath, tester):
    with Lab("fattree", "--datapath", datapath, "--app", tester, "--set",
             "tester.greeting=good day") as started:
        yield started


def settle(lab):
    eventually(lambda: epcctl(lab, "status")["settled"], "the changes")


def attempt(lab, *arguments):
    answer = epcctl(lab, "try", *map(str, arguments))
    assert "rows" in answer, answer
    settle(lab)
    return answer["rows"]


def events(lab):
    return [row["event"].strip() for row in epcctl(lab, "try", "events")["rows"]]


def send_udp(lab, data, ports, source_port=0):
    with open_socket(lab, "h1", socket.SOCK_DGRAM) as handle:
        handle.bind(("", source_port))
        for port in ports:
            handle.sendto(data, (address("h16"), port))


def cores_crossed(lab, ports, source_port=0):
    """How many datagrams from h1 to h16 each core switch carries."""
    needle = marker()
    assert pings(lab, "h1", address("h16"))
    with Sniffer(lab) as switches:
        for start in range(0, len(ports), 50):
            send_udp(lab, needle, ports[start:start + 50], source_port)
            sent = min(start + 50, len(ports))
            # Not the ICMP errors, which quote the datagram on the way back.
            eventually(lambda: sum(crossings(switches, needle)) == sent, "the datagrams")
        return crossings(switches, needle)


def crossings(switches, needle):
    ports = [port for port, frame in switches.arrivals(needle) if frame[6:12] == mac("h1")]
    return [sum(port.startswith(f"{core}-") for port in ports) for core in CORES]


def test_an_app_hears_of_every_node_and_link_and_has_settings_timers_and_commands(lab):
    kinds = [event.split()[0] for event in events(lab)]
    assert [kinds.count(kind) for kind in ("switch_join", "host_join", "link_up")] == [20, 16, 48]
    assert attempt(lab, "sleep") == [{"greeting": "good day"}]
    assert lab.attempt("epcctl", "try", "sleep").stdout == "GREETING\ngood day\n"
    assert [row["command"] for row in epcctl(lab, "commands")["rows"]] == [
        "flows", "pin", "unpin", "weight", "try"]


def test_entries_packet_ins_and_counters(lab):
    needle = marker()
    attempt(lab, "entry", "s7", 7001, "show")
    send_udp(lab, needle, [7001] * 3)
    eventually(lambda: events(lab).count(f"packet_in s7:1 spy {needle.decode()}") == 3)
    rows = attempt(lab, "counters", "s7")
    assert rows[0] == {"key": "7001", "packets": 3}
    assert [row["port"] for row in rows[1:]] == [1, 2, 3, 4]

    attempt(lab, "entry", "s7", 7001)
    with Sniffer(lab, "h16") as receiver:
        send_udp(lab, needle, [7001])
        eventually(lambda: receiver.frames(needle))
    for arguments, cause in ((["7001"], "no such entry"), (["70000", "show"], "udp.dport"),
                             (["1", "shwo"], "show")):
        assert cause in epcctl(lab, "try", "entry", "s7", *arguments)["error"]["message"]


def test_packet_out_passes_the_pipeline_and_an_injected_frame_runs_through_it(lab):
    needle = marker()
    frame = BROADCAST + mac("h1") + UNKNOWN_TYPE + needle
    with Sniffer(lab) as switches, Sniffer(lab, "h16") as receiver:
        attempt(lab, "out", "s7", 3, frame.hex())
        assert eventually(lambda: switches.arrivals(needle)) == [("s5-eth1", frame)]
        labelled = frame[:12] + LABELLED + b"\x00\x01\x00\x00" + UNKNOWN_TYPE + b"\x02\x00" + needle
        attempt(lab, "inject", "s20", 3, labelled.hex())
        assert eventually(lambda: receiver.frames(needle)) == [frame]


def test_a_message_reaches_an_agent_and_comes_back(lab):
    text = marker().decode()
    attempt(lab, "echo", "h3", text)
    eventually(lambda: f"message h3:0 - {text}" in events(lab))


def test_weights_for_a_pair_and_a_path_for_one_flow(lab):
    attempt(lab, "weigh", "h1", "h16", 0, 3, 0, 1, 0)
    assert [path["weight"] for path in epcctl(lab, "path", "h1", "h16")["paths"]] == [3, 1]
    first, second, third, fourth = cores_crossed(lab, range(20000, 20800))
    assert 540 <= first <= 660 and (second, third, fourth) == (0, 800 - first, 0)

    attempt(lab, "weigh", "h1", "h16", 7002, 0, 0, 0, 1)
    assert cores_crossed(lab, [7002] * 5, 7002) == [0, 0, 0, 5]
    lab.do("link", "s4", "s18", "down")
    eventually(lambda: len(graph(lab)) == 47)
    settle(lab)
    assert cores_crossed(lab, [7002] * 5, 7002) in ([5, 0, 0, 0], [0, 0, 5, 0])
    lab.do("link", "s4", "s18", "up")
    eventually(lambda: len(graph(lab)) == 48)
    settle(lab)
    assert cores_crossed(lab, [7002] * 5, 7002) == [0, 0, 0, 5]

    attempt(lab, "weigh", "h1", "h16", 7002)
    attempt(lab, "weigh", "h1", "h16", 0)
    assert all(cores_crossed(lab, range(20000, 20200)))


def test_paths_and_pipelines_change_under_live_traffic_with_no_loss(lab):
    assert pings(lab, "h2", address("h15"))
    with ThreadPoolExecutor(1) as pool:
        pinging = pool.submit(lab.run, "h2", "ping", "-q", "-c500", "-i0.002", address("h15"))
        attempt(lab, "pipeline", "{for: both, tables: {late: {when: udp.dport == 7003, "
                                 "do: drop late}}}")
        turn = 0
        while not pinging.done():
            turn += 1
            attempt(lab, "weigh", "h2", "h15", 0, *[0] * (turn % 4), 1)
        assert "500 received, 0% packet loss" in pinging.result()
    attempt(lab, "weigh", "h2", "h15", 0)
    send_udp(lab, b"x", [7003])
    eventually(lambda: epcctl(lab, "stats")["drops"].get("late") == 1)

    refusal = epcctl(lab, "try", "pipeline", "tables: {spy: {do: flood}}")["error"]["message"]
    assert "late.yaml:1" in refusal and "spy.yaml" in refusal
    assert pings(lab, "h2", address("h15"))


def test_bytes_are_counted_by_flow_without_the_labels(lab):
    send_udp(lab, bytes(1000), [7004] * 7, 7005)

    def counted():
        return [row for row in epcctl(lab, "flows", "h1")["rows"] if row["dport"] == 7004]

    eventually(lambda: sum(row["packets"] for row in counted()) == 7)
    assert counted() == [{"to": "h16", "source": "10.0.0.1", "destination": "10.0.0.16",
                          "protocol": 17, "sport": 7005, "dport": 7004, "packets": 7,
                          "bytes": 7 * (14 + 20 + 8 + 1000)}]


def test_an_app_changes_the_graph(lab):
    before = graph(lab)
    attempt(lab, "unlink", "s7", 3)
    assert "link_down s7:3 s5" in events(lab)
    assert {path[1] for path in routes(lab, "h1", "h16")} == {"s6"}
    assert pings(lab, "h1", address("h16"))
    attempt(lab, "link", "s7", 3, "s5", 1)
    assert graph(lab) == before


@pytest.mark.mostly("ebpf")
def test_an_app_hears_of_nodes_that_leave(start_lab, tester):
    lab = start_lab("linear,2", "--app", tester)
    lab.do("kill", "s2")
    lab.do("kill", "h2")
    eventually(lambda: {"disconnect s2:0 -", "disconnect h2:0 -"} <= set(events(lab)))
    lab.do("link", "s1", "s2", "down")
    eventually(lambda: {"switch_leave s2:0 -", "host_leave h2:0 -"} <= set(events(lab)))


@pytest.mark.mostly("ebpf")
def test_the_example_app(start_lab, tmp_path):
    assert len((EXAMPLES / "via.c").read_text().splitlines()) < 60
    build(EXAMPLES / "via.c", tmp_path)
    lab = start_lab("ring,4", "--app", "via.so", cwd=tmp_path)
    long_way = ["s1", "s4", "s3", "s2"]
    assert epcctl(lab, "via", "h1", "h2", *long_way) == {"rows": []}
    assert routes(lab, "h1", "h2") == [long_way]
    copy_by_tcp(lab, "h1", "h2", address("h2"), 5)
    s3 = next(node for node in epcctl(lab, "stats")["nodes"] if node["name"] == "s3")
    assert sum(port["rx_bytes"] for port in s3["ports"]) > 5_000_000
    assert "no link from s1 to s3" in epcctl(lab, "via", "h1", "h3", "s1", "s3")["error"]["message"]
    epcctl(lab, "via", "h1", "h2")
    assert routes(lab, "h1", "h2") == [["s1", "s2"]]


@pytest.mark.parametrize("source, cause", [
    ("int nothing;", "not a plugin"),
    ("const struct epc_plugin epc_plugin = {.api_version = 99};", "version 99 of the plugin API"),
    ("static int start(struct epc_app *app, struct epc_error *error) "
     '{ return epc_fail(error, -1, "no %s", app ? "luck" : ""); }\n'
     'EPC_PLUGIN(.name = "sad", .start = start);', "the app 'sad' cannot start: no luck"),
], ids=["no plugin", "other version", "fails to start"])
def test_a_plugin_that_will_not_do_is_refused(tmp_path, source, cause):
    (tmp_path / "bad.c").write_text(f"#include <epc/epc.h>\n{source}\n")
    result = run(program("epc-controller"), "--check", "--app", build(tmp_path / "bad.c", tmp_path))
    assert result.returncode == 1 and cause in result.stderr
