"""`--state DIR`. The twin of what is stored is the running controller that stored it."""

import random
import sqlite3
import subprocess
import threading
from contextlib import ExitStack, closing, contextmanager, suppress

import pytest
from peers import ROOT, Controller, run

NODES = ("s1", "s2", "h3")
VERSIONS = [f"""{audience}
tables:
  acl:
    keys: [{key}]
    size: {size}
    actions: {{deny: drop denied, send: {{parameters: {{port: {bits}}}, do: output port}}}}
    entries: [{initial}]
""" for audience, key, size, bits, initial in [
    ("for: both", "tcp.dport", 64, 16, ""),
    ("for: both", "tcp.dport", 64, 16, "{tcp.dport: 1, do: deny}, {tcp.dport: 2, do: deny}"),
    ("for: switches", "tcp.dport", 64, 8, "{tcp.dport: 2, do: deny}"),
    ("for: [s1]", "tcp.dport", 64, 16, "{tcp.dport: 3, do: deny}"),
    ("for: both", "{tcp.dport: ternary}", 32, 16, "")]]


def acknowledge_all(wire):
    with suppress(OSError):
        while True:
            message = wire.receive()
            if message.HasField("batch"):
                wire.send(ack={"id": message.batch.id})
            elif message.HasField("counters_request"):
                wire.send(counters={"id": message.counters_request.id})


@pytest.fixture
def running(tmp_path, pb):
    """A controller on the test's state, with agents that agree to all. It ends by SIGKILL."""
    @contextmanager
    def start(*arguments, nodes=NODES):
        with ExitStack() as stack:
            controller = Controller(stack, tmp_path, pb, "--no-app", "routing", "--state",
                                    tmp_path / "state", *arguments)
            controller.must_exit_cleanly = False
            for name in nodes:
                wire = controller.join(name=name, node_id=2 * int(name[1]), is_host=name[0] == "h")
                threading.Thread(target=acknowledge_all, args=[wire], daemon=True).start()
            yield controller
            assert controller.process.poll() in (None, -9), controller.output
            controller.process.kill()

    return start


def entries(controller, node):
    shown = run("epcctl", "--lab", controller.run_dir, "table", "show", "acl", "--switch", node)
    return sorted(line.partition("#")[0].strip() for line in shown.stdout.splitlines()
                  if "do=" in line)


def load_acl(controller, folder, text=VERSIONS[0], *arguments):
    (folder / "acl.yaml").write_text(text)
    return controller.ctl("pipeline", "load", folder / "acl.yaml", *arguments)


def change_at_random(controller, folder, chance):
    where = chance.choice([[], [], *(["--switch", node] for node in NODES)])
    key = f"tcp.dport={chance.randrange(5)}"
    action = chance.choice(["do=deny", "do=send port=7", "do=send port=300"]).split()
    verb = chance.choices(["add", "delete", "clear", "load", "unload"], [12, 5, 1, 3, 0.3])[0]
    if verb == "load":
        load_acl(controller, folder, chance.choice(VERSIONS), *where)
    elif verb == "unload":
        controller.ctl("pipeline", "unload", "acl.yaml", *where)
    else:
        entry = {"add": [key, *action], "delete": [key], "clear": []}[verb]
        controller.ctl("table", verb, "acl", *entry, *where)


@pytest.mark.parametrize("seed", range(4))
def test_a_restart_brings_back_what_was_in_force(running, tmp_path, seed):
    chance = random.Random(seed)
    before = None
    for _ in range(7):
        with running() as controller:
            def everything():
                return (controller.ctl("pipeline", "list"),
                        [entries(controller, node) for node in NODES])

            if before:
                assert everything() == before
            else:
                load_acl(controller, tmp_path)
            for _ in range(12):
                change_at_random(controller, tmp_path, chance)
            before = everything()


def test_what_was_acknowledged_survives_a_kill_at_any_moment(running, tmp_path):
    chance = random.Random(1)
    acknowledged, pairs = set(), iter(range(0, 60000, 2))
    for round_number in range(8):
        with running(nodes=["s1"]) as controller:
            if not round_number:
                load_acl(controller, tmp_path, VERSIONS[0].replace("64", "4096"))
            ports = {int(line.split()[0].partition("=")[2], 0)
                     for line in entries(controller, "s1")}
            assert acknowledged <= ports and all(port ^ 1 in ports for port in ports)
            threading.Timer(chance.uniform(0.1, 0.4), controller.process.kill).start()
            for port in pairs:
                (tmp_path / "two").write_text(
                    f"tcp.dport={port} do=deny\ntcp.dport={port + 1} do=deny\n")
                if "error" in controller.ctl("table", "load", "acl", tmp_path / "two"):
                    break
                acknowledged.add(port)
    assert acknowledged


def test_an_entry_with_a_timeout_is_not_kept(running, tmp_path):
    with running() as controller:
        load_acl(controller, tmp_path)
        controller.ctl("table", "add", "acl", "tcp.dport=1", "do=deny")
        controller.ctl("table", "add", "acl", "tcp.dport=1", "hard_timeout=60s", "do=deny")
        assert len(entries(controller, "s1")) == 1
    with running() as controller:
        assert entries(controller, "s1") == []


def records(folder):
    with closing(sqlite3.connect(folder / "state/state.db")) as db:
        return dict(db.execute("SELECT key, value FROM records"))


def test_settings_stay_until_they_are_replaced_or_unset(running, tmp_path):
    for arguments, wanted in [("--set topo.radius=3", b"3"), ("", b"3"), ("--no-app topo", b"3"),
                              ("--set topo.radius=4", b"4"), ("--unset topo.radius", None)]:
        with running(*arguments.split(), nodes=[]) as controller:
            controller.ctl("status")
        assert records(tmp_path).get("setting\ttopo.radius") == wanted


def test_a_full_disk_refuses_the_change(running, tmp_path, stack):
    (tmp_path / "state").mkdir()
    subprocess.run(["mount", "-t", "tmpfs", "-o", "size=256k", "tmpfs", tmp_path / "state"],
                   check=True)
    stack.callback(subprocess.run, ["umount", "-l", tmp_path / "state"])
    with running() as controller:
        load_acl(controller, tmp_path)
        controller.ctl("table", "add", "acl", "tcp.dport=1", "do=deny")
        with suppress(OSError):
            (tmp_path / "state/filler").write_bytes(bytes(1 << 20))
        for answer in (controller.ctl("table", "add", "acl", "tcp.dport=2", "do=deny"),
                       controller.ctl("table", "clear", "acl"),
                       controller.ctl("pipeline", "unload", "acl.yaml")):
            assert answer["error"]["code"] == "not_stored" and "full" in answer["error"]["message"]
        assert len(entries(controller, "s1")) == 1
    with running() as controller:
        assert len(entries(controller, "s1")) == 1
        (tmp_path / "state/filler").unlink()
        assert "error" not in controller.ctl("table", "add", "acl", "tcp.dport=2", "do=deny")


DAMAGES = {
    "newer": (lambda data: data[:60] + (2).to_bytes(4, "big") + data[64:], "from a newer EPC"),
    "foreign": (lambda data: data[:68] + bytes(4) + data[72:], "another program's"),
    "text": (lambda data: b"hello\n" * 100, "is damaged"),
    "one byte": (lambda data: data[:1], "is damaged"),
    "cut": (lambda data: data[:-4096], "is damaged"),
    "zeroed page": (lambda data: data[:4096] + bytes(4096) + data[8192:], "is damaged"),
    "changed letter": (lambda data: data.replace(b"drop denied", b"drop denies"), "is damaged"),
}


@pytest.mark.parametrize("damage", DAMAGES)
def test_a_newer_or_damaged_file_is_refused_and_left_alone(running, tmp_path, damage):
    spoil, complaint = DAMAGES[damage]
    with running() as controller:
        load_acl(controller, tmp_path)
    path = tmp_path / "state/state.db"
    path.write_bytes(spoiled := spoil(path.read_bytes()))
    result = run("epc-controller", "--state", path.parent, "--run-dir", tmp_path / "run")
    assert result.returncode == 1 and f"{path} " in result.stderr and complaint in result.stderr
    assert path.read_bytes() == spoiled and list(path.parent.iterdir()) == [path]


def test_a_directory_serves_one_controller(running, tmp_path):
    with running(nodes=[]):
        result = run("epc-controller", "--state", tmp_path / "state", "--run-dir", tmp_path / "b")
    assert result.returncode == 1 and "another controller keeps its state" in result.stderr


def test_a_file_of_format_1_opens_whole(running, tmp_path):
    (tmp_path / "state").mkdir()
    with closing(sqlite3.connect(tmp_path / "state/state.db")) as db:
        db.executescript((ROOT / "tests/programs/state_format_1.sql").read_text())
    with running() as controller:
        assert [entries(controller, node) for node in NODES] == [
            ["tcp.dport=2 do=deny", "tcp.dport=80 do=send port=7"], ["tcp.dport=2 do=deny"],
            ["tcp.dport=2 do=deny"]]
    assert records(tmp_path)["setting\ttopo.radius"] == b"3"


def test_a_file_on_the_command_line_counts_only_when_it_has_changed(running, tmp_path):
    given = tmp_path / "given/acl.yaml"
    given.parent.mkdir()
    given.write_text(VERSIONS[0])
    with running("--pipeline", given) as controller:
        load_acl(controller, tmp_path, VERSIONS[1])
    with running("--pipeline", given) as controller:
        assert len(entries(controller, "s1")) == 2
    given.write_text(VERSIONS[2])
    with running("--pipeline", given) as controller:
        assert len(entries(controller, "s1")) == 1
