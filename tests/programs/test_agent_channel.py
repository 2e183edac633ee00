"""The real agent, with no ports and in a network namespace of its own, against a stand-in for the
controller."""

import socket
import struct

import pytest
from peers import BIN, PATIENCE, Daemon, Wire, framed

TABLE = "tables: {big: {keys: [ipv4.dst], size: 3000, actions: {deny: drop denied}}}\n"


class Agent(Daemon):
    def __init__(self, stack, folder, pb, datapath):
        self._stack = stack
        self._pb = pb
        path = folder / "stand-in.sock"
        super().__init__(stack, folder / "agent.log", "unshare", "--net", BIN / "epc-agent",
                         "--controller", path, "--name", "s7", "--datapath", datapath)
        self.says("trying again")
        self._listener = stack.enter_context(socket.socket(socket.AF_UNIX))
        self._listener.settimeout(PATIENCE)
        self._listener.bind(str(path))
        self._listener.listen()

    def accept(self):
        wire = Wire(self._stack.enter_context(self._listener.accept()[0]), self._pb.ToAgent,
                    self._pb.ToController)
        wire.hello = wire.receive().hello
        return wire

    def welcome(self):
        wire = self.accept()
        wire.send(welcome={"version": 1, "fabric_key": bytes(32)})
        wire.inventory = wire.until("inventory")
        return wire


@pytest.fixture(params=["ebpf", "user"])
def agent(request, stack, tmp_path, pb):
    return Agent(stack, tmp_path, pb, request.param)


@pytest.fixture
def program(start_controller, tmp_path):
    (tmp_path / "big.yaml").write_text(TABLE)
    controller = start_controller("--no-app", "topo", "--no-app", "routing", "--pipeline",
                                  tmp_path / "big.yaml")
    return controller.join().first_batch.program


def puts(numbers):
    return [{"put": {"table": "big", "key": struct.pack("!I", number), "choices": [{}]}}
            for number in numbers]


def keys_held(wire):
    wire.send(inventory_request={})
    return sorted(struct.unpack("!I", entry.key)[0] for entry in wire.until("inventory").entries)


def test_a_batch_in_parts_applies_whole_or_not_at_all(agent, program):
    wire = agent.welcome()
    assert (wire.hello.name, wire.hello.id, wire.inventory.program_digest) == ("s7", 7, 0)
    wire.send(batch={"id": 1, "program": program, "changes": puts(range(1000)), "more": True})
    wire.send(batch={"id": 1, "changes": puts(range(1000, 2000))})
    assert wire.until("ack").error == ""

    removal = {"remove": {"table": "big", "key": bytes(4)}}
    wire.send(batch={"id": 2, "changes": [removal, *puts(range(2000, 3000))], "more": True})
    wire.send(batch={"id": 2, "changes": puts([3000, 3001])})
    ack = wire.until("ack")
    assert ack.id == 2 and "full" in ack.error
    wire.send(batch={"id": 3, "program": program[:-1], "changes": [removal]})
    assert wire.until("ack").error
    assert keys_held(wire) == list(range(2000))

    wire.send(counters_request={"id": 4, "table": "big"})
    assert len(wire.until("counters").entries) == 2000


def test_the_agent_keeps_its_tables_and_drops_half_a_batch_when_the_channel_breaks(agent, program):
    first = agent.welcome()
    first.send(batch={"id": 1, "program": program, "changes": puts([5])})
    first.until("ack")
    first.send(batch={"id": 2, "changes": puts([6]), "more": True})
    first.socket.close()

    second = agent.welcome()
    assert second.hello.instance == first.hello.instance and second.inventory.program_digest
    second.send(batch={"id": 1, "changes": puts([7])})
    assert keys_held(second) == [5, 7]


def test_the_agent_names_what_went_wrong_and_comes_back(agent):
    agent.accept().send(refusal={"reason": "not today"})
    agent.says("refused: not today")
    agent.accept().send(welcome={"version": 9, "fabric_key": bytes(32)})
    agent.says("version 9")
    agent.welcome().socket.sendall(framed(b"\xff" * 9))
    agent.says("malformed message")
    agent.welcome().socket.sendall(struct.pack("!I", 1 << 30))
    agent.says("over the limit")

    wire = agent.welcome()
    wire.send(packet_out={"port": 300, "frame": bytes(60)})
    wire.send(counters_request={"id": 1, "table": "none"})
    counters = wire.until("counters")
    assert counters.no_such_table
    assert [(named.name, named.value) for named in counters.named if named.group == "drops"] == [
        ("no_such_port", 1)]
    assert wire.still_answers()


def test_a_deposed_leader_is_refused_by_its_election(agent):
    def is_followed(election):
        wire = agent.accept()
        wire.send(welcome={"version": 1, "fabric_key": bytes(32), "election": election})
        try:
            return wire.still_answers()
        except ConnectionError:
            return False
        finally:
            wire.socket.close()

    assert [is_followed(election) for election in (7, 6, 7, 9, 7)] == [
        True, False, True, True, False]
    agent.says("the leader of election 7 has been deposed in election 9")
