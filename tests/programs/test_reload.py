"""SIGHUP and POST /v1/reload."""

import re
import signal

import pytest
from app_support import ACL, EVERYTHING, WIRING, apps, build, connect, entries, picture, settle

BASE = "app: [wiring.so, all.so]\npipeline: [acl.yaml]\nopenflow: unix:{}/of.sock\n"
EXTRA = "tables: {extra: {when: udp, do: drop extra}}\n"


@pytest.fixture
def start(start_controller, tmp_path):
    build(tmp_path / "wiring.so", WIRING)
    build(tmp_path / "all.so", EVERYTHING)
    (tmp_path / "acl.yaml").write_text(ACL)
    (tmp_path / "extra.yaml").write_text(EXTRA)

    def write(more="", old="", new=""):
        (tmp_path / "epc.yaml").write_text(BASE.format(tmp_path).replace(old, new) + more)

    def start_net(more="", *arguments):
        write(more)
        net = connect(start_controller("--config", tmp_path / "epc.yaml", *arguments))
        net.write = write
        return net

    return start_net


def reload(net, *edit):
    net.write(*edit)
    answer = net.ctl("reload")
    settle(net)
    return answer


def sent(net):
    return net.ctl("status")["changes_sent"]


def files(net):
    return [file["name"] for file in net.ctl("pipeline", "list")["files"]]


def logs_links(net):
    """Which it does only at the level debug."""
    net.ctl("app", "unload", "wiring")
    return "debug: link" in net.output


def test_an_unchanged_config_sends_nothing_and_undoes_nothing(start):
    net = start("set: {all.port: 7}\n", "--set", "all.port=8")
    net.ctl("pipeline", "unload", "acl.yaml")
    net.ctl("app", "unload", "paths")
    before = picture(net), sent(net)
    net.process.send_signal(signal.SIGHUP)
    net.says("has reloaded, and nothing has changed")
    assert reload(net, "set: {all.port: 6}  # The command line wins.\n")["changed"] == []
    assert (picture(net), sent(net)) == before


def test_only_what_differs_changes(start, tmp_path):
    net = start()
    before = sent(net)
    answer = reload(net, "log-level: debug\nhost-name: {02:00:00:00:00:99: printer}\n"
                         "api: 127.0.0.1:1\nset: {hosts.per_port: 3}\n")
    assert answer["changed"] == ["set log-level to debug", "changed host-name"]
    assert answer["needs_restart"] == ["api", "hosts.per_port"]
    assert "warning: 'api' has changed, which needs a restart" in net.output
    assert "printer" in [host["name"] for host in net.ctl("topology")["hosts"]]
    assert sent(net) == before and "debug:" not in net.output
    assert logs_links(net)

    reload(net)
    (tmp_path / "acl.yaml").write_text(ACL.replace("dport: 1", "dport: 3"))
    assert reload(net, "", "acl.yaml", "acl.yaml, extra.yaml")["changed"] == [
        "replaced the file acl.yaml", "loaded the file extra.yaml"]
    net.ctl("app", "unload", "all")
    assert entries(net, "acl") == ["tcp.dport=3 do=allow"] and "extra.yaml" in files(net)
    assert reload(net, "no-app: paths\n", "all.so", "all.so, balancer")["changed"] == [
        "unloaded the app paths", "loaded the app balancer", "unloaded the file extra.yaml"]
    assert apps(net) == ["routing", "balancer"] and "extra.yaml" not in files(net)


def test_an_app_restarts_for_its_settings_and_keeps_what_users_gave(start, tmp_path):
    net = start()
    (tmp_path / "tint.yaml").write_text("tables: {tint: {when: colour == 2, do: drop tinted}}")
    net.ctl("pipeline", "load", tmp_path / "tint.yaml")
    net.ctl("table", "add", "own", "tcp.dport=80", "do=deny")
    net.ctl("pin", "h2", "h1", "via", "s1", "s2")
    before = files(net), net.ctl("path", "h2", "h1")["paths"][0]["switches"]
    assert reload(net, "set: {all.port: 7, routing.hosts_hold_graph: yes}\n")["changed"] == [
        "restarted the app routing", "restarted the app all"]
    assert entries(net, "own") == ["tcp.dport=7 do=deny", "tcp.dport=80 do=deny"]
    assert (files(net), net.ctl("path", "h2", "h1")["paths"][0]["switches"]) == before


def test_an_app_takes_the_place_of_a_default_one_and_gives_it_back(start):
    net = start()
    before = files(net)
    assert reload(net, "", "all.so", "all.so, scof")["changed"] == [
        "unloaded the app routing", "loaded the app scof"]
    assert not any(name.startswith("routing/") for name in files(net))
    reload(net)
    assert sorted(files(net)) == sorted(before) and "scof" not in apps(net)


def test_an_error_keeps_all_of_the_old_config(start, tmp_path):
    net = start()
    (tmp_path / "bad.yaml").write_text("tables:\n  bad: {when: nonesuch, do: drop bad}\n")
    before = picture(net), sent(net), net.output.count("heard")
    good = "log-level: debug\nno-app: paths\n"
    for edit, cause in [
            ((good + "pipelin: x\n",), "epc.yaml:6:1: unknown key 'pipelin'"),
            ((good + "set: {all.fail: maybe}\n",), "epc.yaml:6:7: all.fail is 'maybe'"),
            ((good + "set: {all.prot: 1}\n",), "epc.yaml:6:7: no running app has the setting"),
            ((good + "set: {al.port: 1}\n",), "epc.yaml:6:7: no running app has the setting"),
            ((good, "acl.yaml", "bad.yaml"), "bad.yaml:2:"),
            ((good + "set: {all.port: 1}\n", "acl.yaml", "bad.yaml"), "bad.yaml:2:"),
            ((good, "acl.yaml", "absent.yaml"), "absent.yaml"),
            ((good, "all.so", "absent.so"), "absent.so: cannot open")]:
        assert cause in reload(net, *edit)["error"]["message"]
        assert cause in net.output.splitlines()[-1]
    assert (picture(net), sent(net), net.output.count("heard")) == before
    assert not logs_links(net)


def test_a_node_that_refuses_brings_the_old_apps_back(start):
    net = start()
    net.agents["s2"].refusals = 1
    answer = reload(net, "set: {all.port: 7}\n", "acl.yaml", "extra.yaml")
    assert "s2 refuse" in answer["error"]["message"]
    assert net.ctl("all")["rows"] == [{"says": "hello 9"}]
    assert entries(net, "own") == ["tcp.dport=9 do=deny"] and "acl.yaml" in files(net)


def test_a_reload_is_stored(start, start_controller, tmp_path):
    state = ["--state", tmp_path / "state"]
    net = start("set: {all.port: 7}\n", *state)
    assert len(reload(net, "", "acl.yaml", "extra.yaml")["changed"]) == 3
    net.process.terminate()
    net.process.wait()
    again = start_controller("--config", tmp_path / "epc.yaml", *state)
    assert again.ctl("all")["rows"] == [{"says": "hello 9"}]
    assert "extra.yaml" in files(again) and "acl.yaml" not in files(again)


@pytest.mark.parametrize("more, edit, words", [
    ("set: {hosts.bogus: 7}\n", (), "no running app has the setting 'hosts.bogus'"),
    ("set: {tiers.provider: pigeon}\n", (), "'pigeon' is unknown"),
    ("api: 192.0.2.1:80\n", (), "tls:"),
    ("no-app: [zz]\n", (), r"epc.yaml:\d+:\d+: --no-app zz"),
    ("", ("all.so", "balancr"), r"epc.yaml:\d+:\d+: no app is called 'balancr'")])
def test_a_config_that_could_not_start_is_refused(start, more, edit, words):
    assert re.search(words, reload(start(), more, *edit)["error"]["message"])


def test_a_reload_minds_the_apps_that_users_have_loaded(start):
    net = start()
    net.ctl("app", "load", "balancer")
    assert reload(net, "no-app: [balancer]\n")["changed"] == ["unloaded the app balancer"]
    assert reload(net, "")["changed"] == ["loaded the app balancer"]
    net.ctl("app", "unload", "routing")
    net.ctl("app", "load", "routing")
    refusal = reload(net, "", "all.so", "all.so, router")["error"]["message"]
    assert "router cannot run beside routing" in refusal
