"""Apps that come and go under traffic, and the balancer."""

import socket
import threading
from contextlib import suppress

import pytest
from epclab import Lab
from epclab.stream import Stream
from support import EXAMPLES, address, assert_all_pairs_ping, epcctl, eventually, open_socket
from test_plugins import build, settle

SO_MAX_PACING_RATE = 47
WRAPPER = """#include <epc/epc.h>
EPC_EMBED(yaml, "%s");
static int start(struct epc_app *app, struct epc_error *error) {
    return epc_pipeline_add(app, "wrap/tunnel.yaml", yaml, error) ||
           epc_pipeline_add(app, "wrap/more.yaml", "metadata: {more: 8}\\n"
                            "tables: {more: {when: udp, do: more = 1}}", error);
}
EPC_PLUGIN(.name = "wrap", .start = start);
"""


def app(lab, *words):
    answer = epcctl(lab, "app", *map(str, words))
    assert "error" not in answer, answer


@pytest.mark.mostly("ebpf")
def test_an_app_with_a_header_comes_and_goes_with_no_loss(start_lab, tmp_path):
    lab = start_lab("linear,3")
    (tmp_path / "wrap.c").write_text(WRAPPER % (EXAMPLES / "tunnel.yaml"))
    plugin = build(tmp_path / "wrap.c", tmp_path)
    with Stream(lab, "h1", "h3") as stream:
        for _ in range(3):
            app(lab, "load", plugin)
            stream.wait()
            assert "enter_tunnel" in str(epcctl(lab, "trace", "h1", "h3"))
            app(lab, "unload", "wrap")
            stream.wait()
    assert stream.lost == 0
    assert "tunnel" not in str(epcctl(lab, "table", "list"))


@pytest.mark.mostly("ebpf")
@pytest.mark.parametrize("hosts", ["agent", "plain"])
def test_the_default_apps_come_back(start_lab, hosts):
    lab = start_lab("ring,3", "--hosts", hosts)
    with Stream(lab, "h1", "h3") as stream:
        for names in (["routing"], ["paths", "routing", "topo"]):
            for name in names:
                app(lab, "unload", name)
            for name in reversed(names):
                app(lab, "load", name)
            settle(lab)
            stream.wait()
    assert_all_pairs_ping(lab, 3)
    assert "error" not in epcctl(lab, "audit")


@pytest.mark.mostly("ebpf")
def test_a_reload_restarts_the_default_apps_under_traffic(start_lab, tmp_path):
    config = tmp_path / "epc.yaml"
    config.write_text("log-level: info\n")
    lab = start_lab("ring,3", "--config", str(config))
    with Stream(lab, "h1", "h3") as stream:
        config.write_text("set: {topo.watch_ms: 2000, routing.hosts_hold_graph: yes}\n")
        assert len(epcctl(lab, "reload")["changed"]) == 2
        settle(lab)
        stream.wait()
    assert stream.lost == 0
    assert_all_pairs_ping(lab, 3)


def test_an_openflow_app_takes_its_flows_out_of_open_vswitch(stack):
    lab = stack.enter_context(Lab("linear,2", "--switches", "ovs"))
    assert_all_pairs_ping(lab, 2)
    app(lab, "unload", "hop_by_hop")
    settle(lab)
    assert lab.run("s1", "ovs-ofctl", "--no-stats", "dump-flows", "s1").count("\n") == 1  # LLDP.
    app(lab, "load", "hop_by_hop")
    settle(lab)
    assert_all_pairs_ping(lab, 2)


@pytest.mark.parametrize("name, topo, arguments", [
    ("scof", "linear,3", ["--app", "scof"]),
    ("router", EXAMPLES / "subnets.yaml", ["--app", "router"])])
def test_the_other_forwarding_apps_come_back(stack, name, topo, arguments):
    lab = stack.enter_context(Lab(topo, *arguments))
    before = lab.pingall()
    assert before["sent"] == before["received"] > 0
    app(lab, "unload", name)
    app(lab, "load", name)
    settle(lab)
    assert lab.pingall() == before


def spine_of(lab, source, target, sport):
    """By the host's own account of where it sends that flow."""
    trace = epcctl(lab, "trace", source, target, f"tcp.sport={sport}", "tcp.dport=5001")
    return next(hop["node"] for hop in trace["hops"] if hop["node"] in ("s1", "s2"))


def start_flow(stack, lab, source, target, sport):
    def pump(step):
        with suppress(OSError):
            while step():
                pass

    listener = stack.enter_context(open_socket(lab, target, socket.SOCK_STREAM))
    listener.bind((address(target), 5001))
    listener.listen()
    client = stack.enter_context(open_socket(lab, source, socket.SOCK_STREAM))
    client.bind(("", sport))
    client.connect(listener.getsockname())
    server = stack.enter_context(listener.accept()[0])
    for step in (lambda: client.send(bytes(8192)), lambda: server.recv(1 << 16)):
        threading.Thread(target=pump, args=[step], daemon=True).start()
    return client


def bytes_into_spines(lab):
    nodes = {node["name"]: node for node in epcctl(lab, "stats")["nodes"]}
    return [sum(port["rx_bytes"] for port in nodes[spine]["ports"]) for spine in ("s1", "s2")]


def carried(lab, total):
    """What each spine takes in while both together take that much."""
    before = bytes_into_spines(lab)
    return eventually(lambda: sum(more := [now - then for now, then in zip(
        bytes_into_spines(lab), before)]) > total and more)


def flow_over_s1(lab, source, target, ports=range(20000, 20064)):
    return source, target, next(port for port in ports
                                if spine_of(lab, source, target, port) == "s1")


@pytest.mark.mostly("ebpf")
def test_a_lighter_flow_does_not_follow_one_that_has_just_moved(start_lab, stack):
    """One host sends both, so that the balancer comes to the heavier first."""
    lab = start_lab("leafspine,2,2,2", "--link", "bw=10")
    for target, ports, mbits in (("h3", range(20000, 20064), 6), ("h4", range(21000, 21064), 2)):
        client = start_flow(stack, lab, *flow_over_s1(lab, "h1", target, ports))
        client.setsockopt(socket.SOL_SOCKET, SO_MAX_PACING_RATE, mbits * 125_000)
    app(lab, "load", "balancer", "--set", "period_ms=200")
    eventually(lambda: epcctl(lab, "balancer")["rows"], "a move")
    carried(lab, 2_000_000)
    assert epcctl(lab, "stats")["balancer"]["moves"] == 1


@pytest.mark.mostly("ebpf")
def test_the_balancer_parts_two_flows_and_lets_them_go(start_lab, stack):
    lab = start_lab("leafspine,2,2,2", "--link", "bw=10")
    flows = [flow_over_s1(lab, "h1", "h3"), flow_over_s1(lab, "h2", "h4")]
    clients = [start_flow(stack, lab, *flow) for flow in flows]

    shared = carried(lab, 500_000)
    assert shared[1] < shared[0] / 10
    app(lab, "load", "balancer", "--set", "period_ms=200")
    eventually(lambda: {spine_of(lab, *flow) for flow in flows} == {"s1", "s2"}, "a move")
    parted = carried(lab, 6_000_000)  # Longer than a flow rests after a move.
    assert min(parted) > sum(parted) / 4
    (moved,) = epcctl(lab, "balancer")["rows"]
    assert (moved["from"], moved["to"], moved["sport"]) in flows and "s2" in moved["switches"]
    assert epcctl(lab, "stats")["balancer"]["moves"] == 1

    for client in clients:
        client.shutdown(socket.SHUT_RDWR)
    eventually(lambda: not epcctl(lab, "balancer")["rows"], "the flow's return")
    assert {spine_of(lab, *flow) for flow in flows} == {"s1"}
