"""Three controllers on three members of etcd."""

import base64
import json
import urllib.request

import pytest
from epclab.programs import program
from epclab.stream import Stream
from support import EXAMPLES, assert_all_pairs_ping, epcctl, eventually, pings, run

pytestmark = pytest.mark.mostly("ebpf")


@pytest.fixture
def lab(start_lab):
    return start_lab("ring,4", "--controllers", "3")


def leader(lab):
    return "controller" + lab.api.leader().name[1:]


def election(lab):
    return epcctl(lab, "status").get("election", 0)


def block(lab, port):
    return epcctl(lab, "table", "add", "firewall", f"tcp.dport={port}", "do=deny")


def blocked(lab):
    shown = lab.attempt("epcctl", "table", "show", "firewall", "--switch", "s1", "--limit", "99999")
    return {int(word.partition("=")[2], 0) for word in shown.stdout.split()
            if word.startswith("tcp.dport=")}


def call_etcd(lab, method, **fields):
    request = json.dumps({name: base64.b64encode(data).decode() for name, data in fields.items()})
    opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    return lab.call("etcd1", lambda: json.load(
        opener.open(f"http://127.0.0.1:2379/v3/kv/{method}", request.encode(), 10)))


def read_etcd(lab, key):
    return base64.b64decode(call_etcd(lab, "range", key=key)["kvs"][0]["value"])


def load_firewall(lab):
    assert "error" not in epcctl(lab, "pipeline", "load", str(EXAMPLES / "firewall.yaml"))


def test_each_leader_in_turn_has_what_users_added(lab):
    load_firewall(lab)
    with Stream(lab, "h1", "h3", "10.0.0.3") as flow:
        for port in (80, 81):
            assert "error" not in block(lab, port)
            before = election(lab)
            lab.do("kill", "controller")
            lab.do("wait")
            assert election(lab) > before
        flow.wait()
    assert flow.lost == 0
    assert blocked(lab) == {23, 80, 81}
    assert_all_pairs_ping(lab, 4)


def test_agents_leave_a_frozen_leader_which_then_stands_by(lab):
    load_firewall(lab)
    old, before = leader(lab), election(lab)
    with lab.frozen(old):
        eventually(lambda: election(lab) > before)
        lab.do("wait")
        assert "error" not in block(lab, 80)
    eventually(lambda: (log := (lab.run_dir / f"{old}.log").read_text()).rfind("standing by")
               > log.find("no longer leads") > 0)
    assert leader(lab) != old and blocked(lab) == {23, 80}
    assert_all_pairs_ping(lab, 4)


def test_without_a_quorum_forwarding_goes_on_and_changes_are_refused(lab):
    load_firewall(lab)
    lab.do("kill", "etcd1")
    eventually(lambda: "error" not in block(lab, 80))
    lab.do("wait")
    lab.do("kill", "etcd2")
    assert block(lab, 81)["error"]["code"] == "not_stored"
    eventually(lambda: "changes are refused" in lab.messages)
    assert blocked(lab) == {23, 80}
    assert pings(lab, "h2", "10.0.0.4")  # They have not talked before.
    lab.do("start", "etcd2")
    eventually(lambda: "error" not in block(lab, 82))
    lab.do("kill", "controller")
    lab.do("wait")
    assert blocked(lab) == {23, 80, 82}


def test_changes_larger_than_etcd_takes_are_kept_and_the_log_is_shortened(lab, tmp_path):
    (tmp_path / "firewall.yaml").write_text(
        "for: [s1]\n"
        "tables: {firewall: {keys: [tcp.dport], size: 65536, actions: {deny: drop x}}}\n")
    (tmp_path / "ports").write_text("".join(f"tcp.dport={n} do=deny\n" for n in range(30000)))
    assert "error" not in epcctl(lab, "pipeline", "load", str(tmp_path / "firewall.yaml"))
    for _ in range(5):
        assert "error" not in epcctl(lab, "table", "load", "firewall", str(tmp_path / "ports"))
    lab.do("kill", "controller")
    lab.do("wait")
    assert blocked(lab) == set(range(30000))
    version, first, _ = read_etcd(lab, b"/epc/default/head").split()
    assert version == b"1" and int(first) > 0


def test_a_change_right_after_a_failover_reaches_every_router(start_lab):
    lab = start_lab("ring,4", "--controllers", "3", "--app", "router")
    lab.do("kill", "controller")
    directories = ",".join(str(lab.run_dir / f"c{number}") for number in (1, 2, 3))
    added = run(program("epcctl"), "--json", "--lab", directories, "route", "add", "192.0.2.0/24",
                "blackhole")
    assert json.loads(added.stdout)["rows"][0]["switches"] == 4


def test_the_next_leader_has_what_was_loaded_and_reloaded(start_lab, tmp_path):
    config = tmp_path / "epc.yaml"
    config.write_text("log-level: info\n")
    lab = start_lab("ring,4", "--controllers", "3", "--config", str(config))
    assert "error" not in epcctl(lab, "app", "load", "balancer")
    config.write_text(f"pipeline: [{EXAMPLES}/firewall.yaml]\n")
    assert epcctl(lab, "reload")["changed"] == ["loaded the file firewall.yaml"]
    assert "error" not in block(lab, 80)
    lab.do("kill", "controller")
    lab.do("wait")
    assert "balancer" in [app["name"] for app in epcctl(lab, "app", "list")["apps"]]
    assert blocked(lab) == {23, 80}
    assert "error" not in epcctl(lab, "reload")
    assert blocked(lab) == {23, 80}
    assert_all_pairs_ping(lab, 4)


def test_a_newer_or_damaged_log_is_refused(lab, tmp_path):
    for head, complaint in (b"2 0 0", "a newer EPC"), (b"1 x", "damaged"), (b"1 0 3", "missing"):
        call_etcd(lab, "put", key=b"/epc/other/head", value=head)
        result = lab.attempt("epc-lab", "exec", "etcd1", "epc-controller", "--cluster", "other",
                             "--etcd", "127.0.0.1:2379", "--run-dir", str(tmp_path))
        assert result.returncode == 1 and complaint in result.stderr
        assert read_etcd(lab, b"/epc/other/head") == head
