"""Changes of pipelines and entries: the real controller against stand-ins for agents."""

import http.client
import json
import socket
import subprocess
from concurrent.futures import ThreadPoolExecutor

import pytest
from peers import BIN, ROOT, Daemon, eventually, run
from test_controller_channel import digest_of

APPLY, PREPARE, COMMIT, ABANDON = range(4)
ACL = """
registers: {seen: 4 x 8}
tables:
  acl:
    keys: [ipv4.dst]
    size: 4
    actions: {deny: drop denied, send: {parameters: {port: 16}, do: output port}}
    miss: seen[0] += 1
"""
EXTRA = "tables: {extra: {when: udp, do: drop extra}}\n"


@pytest.fixture(scope="module")
def plugin(tmp_path_factory):
    path = tmp_path_factory.mktemp("plugin") / "live.so"
    subprocess.run(["cc", "-shared", "-fPIC", "-Wall", "-Werror", f"-I{ROOT}/include", "-o", path,
                    ROOT / "tests/programs/live_plugin.c"], check=True)
    return path


@pytest.fixture
def write(tmp_path):
    def write_file(name, text):
        (tmp_path / name).write_bytes(text.encode() if isinstance(text, str) else text)
        return tmp_path / name

    return write_file


@pytest.fixture
def net(start_controller, write, plugin):
    """A controller with the table `acl`, whose `later` runs epcctl in the background."""
    controller = start_controller("--no-app", "topo", "--no-app", "routing", "--app", plugin,
                                  "--pipeline", write("acl.yaml", ACL))
    with ThreadPoolExecutor(3) as pool:
        controller.later = lambda *arguments: pool.submit(controller.ctl, *arguments)
        yield controller


@pytest.fixture
def wires(net):
    return [net.join(name=f"s{number}", node_id=number, instance=number) for number in (1, 2)]


def answer(wire, step, error=""):
    batch = wire.until("batch")
    assert batch.step == step
    wire.send(ack={"id": batch.id, "error": error})
    return batch


def changes(batch):
    """Each as its kind and the last byte of its address."""
    kinds = [change.WhichOneof("kind") for change in batch.changes]
    return sorted((kind, getattr(change, kind).key[3])
                  for kind, change in zip(kinds, batch.changes))


def hears_nothing(wire):
    wire.send(echo={})
    return wire.receive().echo.is_reply


def add(net, wires, *words):
    adding = net.later("table", "add", "acl", *words)
    batches = [answer(wire, APPLY) for wire in wires]
    assert "error" not in adding.result()
    return batches[0].changes[0].put


def load(net, wires, *arguments):
    loading = net.later("pipeline", *arguments)
    batches = [answer(wire, PREPARE) for wire in wires]
    for wire in wires:
        answer(wire, COMMIT)
    return loading.result(), batches[0]


def counts(net):
    return [node["entries"] for node in net.ctl("topology")["switches"]]


def files(net):
    return [(file["name"], file["nodes"]) for file in net.ctl("pipeline", "list")["files"]]


def test_no_node_commits_before_all_have_prepared(net, wires, write):
    add(net, wires, "ipv4.dst=10.0.0.1", "do=deny")
    loading = net.later("pipeline", "load", write("extra.yaml", EXTRA))
    batch = answer(wires[0], PREPARE)
    assert batch.program and not batch.changes, "entries that stay are not sent again"
    assert hears_nothing(wires[0])
    answer(wires[1], PREPARE)
    answer(wires[0], COMMIT)
    assert not net.ctl("status")["settled"] and not loading.done()
    answer(wires[1], COMMIT)
    assert loading.result()["nodes"] == ["s1", "s2"]
    assert counts(net) == [1, 1]


@pytest.mark.parametrize("code, cause", [("refused", "s2 refused it: no room"),
                                         ("disconnected", "s2 has disconnected"),
                                         ("timed_out", "s2 did not answer in 0.5 s")])
def test_one_node_keeps_all_on_the_old_pipeline(net, wires, write, code, cause):
    patience = 0.5 if code == "timed_out" else 30
    loading = net.later("pipeline", "load", write("extra.yaml", EXTRA), "--timeout", patience)
    answer(wires[0], PREPARE)
    if code == "refused":
        answer(wires[1], PREPARE, "no room")
    elif code == "disconnected":
        wires[1].socket.close()
    answer(wires[0], ABANDON)
    error = loading.result()["error"]
    assert error["code"] == code and cause in error["message"]
    assert [name for name, _ in files(net)] == ["acl.yaml"]
    if code == "timed_out":
        answer(wires[1], PREPARE)
    if code != "disconnected":
        answer(wires[1], ABANDON)
    eventually(lambda: net.ctl("status")["settled"])


@pytest.mark.parametrize("outcome", [COMMIT, ABANDON])
def test_what_happens_meanwhile_waits_and_ends_up_right(net, wires, write, outcome):
    reordered = ACL.replace("{deny:", "{first: flood, deny:")
    loading = net.later("pipeline", "load", write("acl.yaml", reordered))
    program = answer(wires[0], PREPARE).program
    assert "error" not in net.ctl("live", "block", "10.0.0.7")
    queued = net.later("table", "add", "acl", "ipv4.dst=10.0.0.8", "do=deny", "--switch", "s2")
    newcomer = net.join(name="s3", node_id=3)
    assert hears_nothing(wires[0]) and newcomer.first_batch.program != program

    answer(wires[1], PREPARE, "" if outcome == COMMIT else "no")
    answer(wires[0], outcome)
    held_back = answer(wires[0], APPLY)
    assert changes(held_back) == [("put", 7)]
    assert held_back.changes[0].put.choices[0].action == (outcome == COMMIT)
    answer(wires[1], outcome)
    if outcome == COMMIT:
        assert answer(newcomer, APPLY).program == program
    assert ("error" in loading.result()) == (outcome == ABANDON)
    assert changes(answer(wires[1], APPLY)) == [("put", 8)]
    assert queued.result()["nodes"] == ["s2"] and hears_nothing(newcomer)


def test_a_table_that_changes_shape_keeps_what_fits_and_names_the_rest(net, wires, write):
    for number, port in enumerate((3, 300), 1):
        add(net, wires, f"ipv4.dst=10.0.0.{number}", "do=send", f"port={port}")
    result, batch = load(net, wires, "load", write("acl.yaml", ACL.replace("port: 16", "port: 8")))
    assert changes(batch) == [("put", 1)]
    assert [(loss["node"], loss["entries"], loss["example"]) for loss in result["dropped"]] == [
        (name, 1, "ipv4.dst=10.0.0.2 do=send port=300") for name in ("s1", "s2")]
    result, _ = load(net, wires, "unload", "acl.yaml")
    assert result["dropped"][0]["reason"] == "the table is gone"


def test_a_files_own_entries_follow_it_and_a_users_stay(net, wires, write):
    def version(number):
        return write("acl.yaml", ACL + f"    entries: [{{ipv4.dst: 10.0.0.{number}, do: deny}}]\n")

    load(net, wires, "load", version(1))
    add(net, wires, "ipv4.dst=10.0.0.9", "do=deny")
    assert load(net, wires, "load", version(2))[0]["dropped"] == []
    assert changes(net.join(name="s3", node_id=3).first_batch) == [("put", 2), ("put", 9)]
    assert counts(net) == [2, 2, 2]


def test_switch_chooses_who_gets_which_version(net, wires, write):
    load(net, wires, "load", write("extra.yaml", EXTRA))
    load(net, wires[1:], "load", write("extra.yaml", EXTRA.replace("udp", "tcp")), "--switch", "s2")
    assert files(net)[1:] == [("extra.yaml", ["s1"]), ("extra.yaml", ["s2"])]
    load(net, wires[:1], "unload", "extra.yaml", "--switch", "s1")
    load(net, wires[1:], "unload", "some/where/extra.yaml")
    assert files(net) == [("acl.yaml", ["s1", "s2"])]


def test_mistakes_are_named_and_reach_no_node(net, wires, write):
    def refusal(*arguments):
        return net.ctl(*arguments)["error"]["message"]

    header = write("mine.yaml", "headers: {mine: {after: {ethertype: 0x1234}, fields: {x: 8}}}")
    user = write("user.yaml", "tables: {user: {when: mine.x == 1, do: flood}}")
    load(net, wires, "load", header, user)
    assert "needs mine.yaml" in (message := refusal("pipeline", "unload", "mine.yaml"))
    assert "user.yaml:1" in message
    assert "'mine.yaml'?" in refusal("pipeline", "unload", "mien.yaml")
    assert "'s1'?" in refusal("pipeline", "load", user, "--switch", "S1")
    assert "bad.yaml:2" in refusal("pipeline", "load", write("bad.yaml", "\ntabels: {}"))
    stranger = net.ctl("pipeline", "load", write("far.yaml", "for: [S2]\n" + EXTRA))
    assert "'s2'?" in stranger["warnings"][0]

    assert "'acl'?" in refusal("table", "add", "acll", "ipv4.dst=10.0.0.1", "do=deny")
    assert "'deny'?" in refusal("table", "add", "acl", "ipv4.dst=10.0.0.1", "do=denny")
    assert "needs an action" in refusal("table", "add", "acl", "ipv4.dst=10.0.0.1")
    assert "no entry" in refusal("table", "delete", "acl", "ipv4.dst=10.0.0.1")
    lines = "".join(f"ipv4.dst=10.0.0.{number} do=deny\n" for number in range(5))
    assert "five:5: on s1" in refusal("table", "load", "acl", write("five", lines))
    assert "typo:2" in refusal("table", "load", "acl", write("typo", lines.replace(".1 ", ".x ")))
    assert "0 to 3" in refusal("register", "read", "seen", 4)
    assert "8 bits" in refusal("register", "write", "seen", 1, 256)
    assert counts(net) == [0, 0] and all(map(hears_nothing, wires))


def test_entries_that_one_agent_refuses_are_taken_back_from_all(net, wires, write):
    add(net, wires, "ipv4.dst=10.0.0.1", "do=send", "port=5")
    two = write("two", "ipv4.dst=10.0.0.1 do=deny\nipv4.dst=10.0.0.2 do=deny\n")
    loading = net.later("table", "load", "acl", two)
    answer(wires[0], APPLY)
    answer(wires[1], APPLY, "out of memory")
    undoing = [answer(wire, APPLY) for wire in wires][0]
    assert changes(undoing) == [("put", 1), ("remove", 2)]
    assert undoing.changes[1].put.choices[0].parameters == b"\0\5"
    assert "s2 refused it: out of memory" in loading.result()["error"]["message"]
    assert net.ctl("status")["settled"]
    assert changes(net.join(name="s3", node_id=3).first_batch) == [("put", 1)]


def test_a_users_entries_wait_for_a_node_that_has_left(net, wires):
    add(net, wires[:1], "ipv4.dst=10.0.0.1", "do=deny", "--switch", "s1")
    wires[0].socket.close()
    eventually(lambda: len(counts(net)) == 1)
    add(net, wires[1:], "ipv4.dst=10.0.0.2", "do=deny")
    assert changes(net.join(name="s1").first_batch) == [("put", 1), ("put", 2)]
    assert changes(net.join(name="s3", node_id=3).first_batch) == [("put", 2)]


def test_an_expiry_stands_unless_a_put_has_crossed_it(net, wires):
    words = ("ipv4.dst=10.0.0.1", "idle_timeout=9s", "do=deny", "--switch", "s1")
    entry = add(net, wires[:1], *words)
    expiry = {"entries": [{"entry": entry, "was_idle": True, "packets": 3, "bytes": 300}]}
    again = net.later("table", "add", "acl", *words)
    batch = wires[0].until("batch")
    wires[0].send(expired=expiry)
    wires[0].send(ack={"id": batch.id})
    assert again.result()["replaced"] == 1
    assert counts(net) == [1, 0] and "expired" not in net.output
    wires[0].send(expired=expiry)
    net.says("expired s1 acl ipv4.dst=10.0.0.1 idle 3 300")
    assert counts(net) == [0, 0] and hears_nothing(wires[0])


def test_an_agents_return_brings_no_expired_entry_back(net, wires):
    wire = wires[0]
    digest = digest_of(wire.first_batch.program)
    add(net, [wire], "ipv4.dst=10.0.0.1", "hard_timeout=1ms", "do=deny", "--switch", "s1")
    add(net, [wire], "ipv4.dst=10.0.0.2", "hard_timeout=600s", "do=deny", "--switch", "s1")

    emptied = net.join(instance=1)
    assert changes(emptied.first_batch) == [("put", 2)]
    assert 500_000 < emptied.first_batch.changes[0].put.hard_timeout_ms < 600_000
    net.says("expired s1 acl ipv4.dst=10.0.0.1 hard")

    add(net, [emptied], "ipv4.dst=10.0.0.2", "idle_timeout=9s", "do=deny", "--switch", "s1")
    returned = net.greet(instance=1)
    returned.send(inventory={"program_digest": digest})
    net.says("expired s1 acl ipv4.dst=10.0.0.2 idle")
    assert hears_nothing(returned) and counts(net) == [0, 0]


def test_an_app_changes_its_own_files_and_uses_registers(net, stack, tmp_path):
    Daemon(stack, tmp_path / "agent.log", "unshare", "--net", BIN / "epc-agent", "--controller",
           net.run_dir / "agent.sock", "--name", "s1", "--datapath", "user")
    eventually(lambda: counts(net) and net.ctl("status")["settled"])
    assert net.ctl("live", "write", 7) == {"rows": []}
    assert net.ctl("live", "load", EXTRA) == {"rows": []}
    assert [row["value"] for row in net.ctl("live", "read", "seen")["rows"]] == [0, 7, 0]
    assert "range" in net.ctl("live", "write", 256)["error"]["message"]
    assert "app 'live'" in net.ctl("pipeline", "unload", "live.yaml")["error"]["message"]
    assert "user's" in net.ctl("live", "unload", "acl.yaml")["error"]["message"]
    assert net.ctl("live", "unload", "live.yaml") == {"rows": []}
    assert files(net) == [("acl.yaml", ["s1"])]


def test_the_controller_stops_cleanly_in_the_middle_of_a_change(net, wires, write):
    loading = net.later("pipeline", "load", write("extra.yaml", EXTRA))
    answer(wires[0], PREPARE)
    net.process.terminate()
    assert "error" in loading.result() and net.process.wait() == 0


@pytest.mark.parametrize("path, body", [
    ("pipelines/load", "["), ("pipelines/load", {"files": [{"name": "a", "base64": "!"}]}),
    ("pipelines/unload", {"files": [1]}), ("entries/add", {"table": "acl"}),
    ("entries/clear", {"table": "acl", "node": "s1"}),
    ("entries/clear", {"table": "acl", "timeout_ms": -1}),
    ("cells/write", {"register": "seen", "value": 1.5}), ("entries?table=acl&table=b", None),
])
def test_a_malformed_request_is_refused(net, wires, path, body):
    connection = http.client.HTTPConnection("localhost")
    with socket.socket(socket.AF_UNIX) as connection.sock:
        connection.sock.connect(str(net.run_dir / "api.sock"))
        text = json.dumps(body) if isinstance(body, dict) else body
        connection.request("POST" if body else "GET", f"/v1/{path}", text)
        response = connection.getresponse()
        assert (response.status, json.load(response)["error"]["code"]) == (400, "bad_request")


def test_help_for_one_command_lists_its_verbs():
    assert "unload" in run("epcctl", "pipeline", "--help").stdout
    assert "'load'?" in run("epcctl", "table", "laod").stderr


WRAP = """
headers: {wrap: {after: {ethertype: 0x1234}, fields: {type: 16}, next: {ethertype: type}}}
tables: {wrap: {when: first_hop, do: push wrap}}
"""


def test_a_refusal_in_the_second_round_brings_the_old_files_back(net, wires, write):
    before = files(net)
    loading = net.later("pipeline", "load", write("wrap.yaml", WRAP))
    halfway = [answer(wire, PREPARE) for wire in wires][0].program
    for wire in wires:
        answer(wire, COMMIT)
    whole = answer(wires[0], PREPARE).program
    answer(wires[1], PREPARE, "no room")
    assert loading.result()["error"]["message"] == "nothing has changed: s2 refused it: no room"
    assert files(net) == before
    for wire in wires:
        answer(wire, ABANDON)
    restored = [answer(wire, APPLY).program for wire in wires]
    assert b"wrap" in halfway and halfway != whole
    assert restored[0] == restored[1] and b"acl" in restored[0] and b"wrap" not in restored[0]
