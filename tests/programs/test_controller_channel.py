"""The real controller against stand-ins for agents."""

import ctypes
import random
import socket
import ssl
import struct
from contextlib import suppress

import pytest
from peers import ROOT, eventually, framed, hello, run

FIREWALL = ("--no-app", "topo", "--pipeline", ROOT / "examples/firewall.yaml")


def digest_of(program):
    xxhash = ctypes.CDLL("libxxhash.so.0").XXH3_64bits
    xxhash.restype = ctypes.c_uint64
    return xxhash(program, ctypes.c_size_t(len(program)))


def test_the_network_settles_only_when_the_batch_is_acknowledged(start_controller):
    controller = start_controller(*FIREWALL)
    wire = controller.greet()
    assert "s1: has not sent its inventory" in controller.ctl("status")["waiting_for"]
    wire.send(inventory={})
    batch = wire.until("batch")
    assert batch.program
    assert controller.ctl("status")["waiting_for"] == ["s1: has not acknowledged a batch"]
    wire.send(ack={"id": batch.id})
    eventually(lambda: controller.ctl("status")["settled"])


def test_an_agent_that_returns_is_sent_only_the_difference(start_controller):
    controller = start_controller(*FIREWALL)
    first = controller.join(instance=5).first_batch
    entries = [change.put for change in first.changes]
    digest = digest_of(first.program)
    assert len(entries) == 3

    wire = controller.greet(instance=5)
    wire.send(inventory={"program_digest": digest, "entries": entries[:1], "more": True})
    wire.send(inventory={"program_digest": digest, "entries": entries[1:]})
    wire.send(echo={})
    assert wire.receive().echo.is_reply

    missing = next(entry for entry in entries if entry.table == "firewall")
    stale = type(missing)(table="firewall", key=b"\x00\x50", choices=missing.choices)
    held = [stale if entry is missing else entry for entry in entries]
    wire = controller.greet(instance=5)
    wire.send(inventory={"program_digest": digest, "entries": held, "flooding_ports": [1]})
    batch = wire.until("batch")
    assert not batch.program
    assert [change.WhichOneof("kind") for change in batch.changes] == ["remove", "put", "port"]
    stale.ClearField("choices")
    assert (batch.changes[0].remove, batch.changes[1].put) == (stale, missing)
    assert not batch.changes[2].port.floods


def test_a_refused_batch_is_reported_and_tried_again(start_controller):
    controller = start_controller(*FIREWALL)
    wire = controller.greet()
    wire.send(inventory={})
    wire.send(ack={"id": wire.until("batch").id, "error": "no room"})
    wire.until("inventory_request")
    assert controller.ctl("status")["waiting_for"] == ["s1: refused a batch: no room"]
    wire.send(inventory={})
    wire.send(ack={"id": wire.until("batch").id})
    eventually(lambda: controller.ctl("status")["settled"])


@pytest.mark.parametrize("fields, cause", [
    ({"min_version": 2, "max_version": 3}, "versions 2 to 3"),
    ({"capabilities": {"datapath": "old"}}, "lacks the feature"),
    ({"name": "bad\nname"}, "control characters"),
    ({"name": "x" * 65}, "1 to 64 bytes"),
    ({"name": "s1", "node_id": 2}, "already called s1"),
    ({"name": "s2", "node_id": 1},
     "s2 has the dpid 0000000000000001, which the connected switch s1"),
    ({"name": "h1", "is_host": True, "node_id": 1 << 40}, "unicast MAC"),
    ({"name": "s2", "ports": [{"index": 2}]}, "malformed"),
])
def test_a_hello_that_will_not_do_is_told_why(controller, fields, cause):
    first = controller.join()
    wire = controller.wire()
    wire.send(hello=hello(**fields))
    assert cause in wire.receive().refusal.reason
    controller.says(cause)
    assert first.still_answers()


@pytest.mark.parametrize("data, cause", [
    (framed(b"\xff" * 40), "malformed message"),
    (struct.pack("!I", 64 * 1024 + 1), "over the limit"),
    (b"GET / HTTP/1.1\r\n\r\n", "over the limit"),
    (framed(b""), "not a hello"),
])
def test_a_stranger_that_sends_nonsense_is_closed(controller, data, cause):
    bystander = controller.join()
    wire = controller.wire()
    wire.socket.sendall(data)
    assert wire.is_closed_on_us()
    controller.says(cause)
    assert bystander.still_answers()


@pytest.mark.parametrize("offence", [
    framed(b"\xff" * 40),
    struct.pack("!I", 4 * 1024 * 1024 + 1),
    {"hello": hello()},
    {"port": {"index": 2}},
    {"port": {"index": 1, "role": 9}},
    {"host": {}},
    {"ack": {"id": 99}},
    {"inventory": {}},
    {"packet_in": {"port": 7, "frame": b"x"}},
    {"ask": {"id": 1}},
    {"counters": {"ports": [{"index": 200}]}},
], ids=lambda offence: next(iter(offence)) if isinstance(offence, dict) else "bytes")
def test_a_malformed_message_closes_that_one_connection(controller, offence):
    bystander = controller.join()
    wire = controller.join(name="s2", node_id=2)
    if isinstance(offence, dict):
        wire.send(**offence)
    else:
        wire.socket.sendall(offence)
    assert wire.is_closed_on_us()
    controller.says("closed the connection to s2")
    assert bystander.still_answers()
    assert [node["name"] for node in controller.ctl("topology")["switches"]] == ["s1"]


def test_a_body_from_a_later_release_is_passed_over(controller):
    wire = controller.join()
    wire.socket.sendall(framed(b"\xfa\x01\x02hi"))
    assert wire.still_answers()


def test_mutated_messages_do_no_harm(controller, pb):
    bystander = controller.join()
    frame = {"port": 0, "table": "destinations", "frame": b"\x02" * 60}
    samples = [pb.ToController(**body).SerializeToString() for body in (
        {"hello": hello("h2", 2, True)},
        {"inventory": {"entries": [{"table": "destinations", "key": b"abcdef", "choices": [{}]}]}},
        {"port": {"index": 1, "up": True, "role": 3, "generation": 5, "mtu": 1600}},
        {"host": {"addresses": [b"\n\0\0\1", b"\x20" * 16], "wanted_mtu": 1500}},
        {"ask": {"id": 1, "key": b"\x02" * 6, "first": frame}},
        {"ask": {"id": 1, "key": b"\n\0\0\1", "first": {**frame, "table": "arp_targets"}}},
        {"packet_in": frame},
        {"message": {"topic": "discovery", "data": bytes(range(1, 64))}},
    )]
    chance = random.Random(1)
    for _ in range(300):
        wire = controller.wire()
        with suppress(ConnectionError), wire.socket:
            for sample in samples:
                data = bytearray(sample)
                if chance.random() < 0.2:
                    data[chance.randrange(len(data))] = chance.randrange(256)
                wire.socket.sendall(framed(bytes(data)))
            wire.socket.shutdown(socket.SHUT_WR)
            assert wire.is_closed_on_us()
    assert bystander.still_answers()
    assert controller.ctl("stats")["routing"]["asks"] > 100


def test_a_silent_peer_is_sent_echoes_and_then_closed(controller):
    stranger = controller.wire()
    wire = controller.join()
    assert not wire.until("echo").is_reply
    assert wire.is_closed_on_us() and stranger.is_closed_on_us()
    controller.says("does not answer echoes")
    controller.says("handshake timed out")


@pytest.fixture
def over_tls(start_controller, tmp_path):
    """Connects to a controller on loopback with the named certificate."""
    certs = tmp_path / "certs"
    assert run("epcctl", "cert", certs, "--switch", "s1", "--host", "h1").returncode == 0
    with socket.create_server(("127.0.0.1", 0)) as placeholder:
        port = placeholder.getsockname()[1]
    controller = start_controller("--listen", f"127.0.0.1:{port}", "--certs", certs)

    def connect(name):
        context = ssl.create_default_context(cafile=certs / "ca.pem")
        context.check_hostname = False
        if name:
            context.load_cert_chain(certs / f"{name}.pem", certs / f"{name}.key")
        return controller.wire(context.wrap_socket(socket.create_connection(("127.0.0.1", port))))

    return connect


@pytest.mark.parametrize("certificate, name, is_host, admitted", [
    ("s1", "s1", False, True),
    ("h1", "h1", True, True),
    ("h1", "h1", False, False),
    ("h1", "h2", True, False),
    ("s1", "s2", False, False),
])
def test_the_certificate_says_who_a_node_is(over_tls, certificate, name, is_host, admitted):
    wire = over_tls(certificate)
    wire.send(hello=hello(name, 2, is_host))
    answer = wire.receive()
    assert answer.HasField("welcome") == admitted
    assert admitted or f"'{certificate}', not for" in answer.refusal.reason


@pytest.mark.parametrize("certificate", [None, "controller"])
def test_only_a_nodes_certificate_gets_past_tls(over_tls, certificate):
    with pytest.raises(ssl.SSLError, match="alert"):
        over_tls(certificate).receive()
