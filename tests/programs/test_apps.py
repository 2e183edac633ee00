"""`epcctl app`: apps that are written, loaded and unloaded while the controller runs."""

import os
import shutil
import struct
import subprocess
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager

import pytest
from app_support import ACL, EVERYTHING, WIRING, apps, build, connect, entries, picture, settle
from peers import Controller, eventually, run
from test_openflow_server import BARRIER, Switch

FLOW_MOD, GROUP_MOD = 14, 15
TINY = """#include <epc/epc.h>
static int start(struct epc_app *app, struct epc_error *error) { return %s; }
EPC_PLUGIN(.name = "%s", .start = start);
"""


@pytest.fixture(scope="module")
def plugins(tmp_path_factory):
    folder = tmp_path_factory.mktemp("plugins")
    build(folder / "wiring.so", WIRING)
    build(folder / "all.so", EVERYTHING)
    (folder / "acl.yaml").write_text(ACL)
    return folder


@pytest.fixture
def arguments(plugins, tmp_path):
    return ["--app", plugins / "wiring.so", "--pipeline", plugins / "acl.yaml", "--openflow",
            tmp_path / "openflow.sock"]


@pytest.fixture
def net(start_controller, arguments):
    return connect(start_controller(*arguments))


def load(controller, *words):
    answer = controller.ctl("app", "load", *words)
    assert "error" not in answer, answer
    return answer


def unload(controller, name):
    assert controller.ctl("app", "unload", name).get("app") == name


def refusal(controller, *words):
    error = controller.ctl("app", *words)["error"]
    return f"{error['code']}: {error['message']}"


def test_unloading_removes_all_that_the_app_made(net, plugins):
    before = picture(net)
    assert load(net, plugins / "all.so", "--set", "port=23")["app"] == "all"
    during = picture(net)
    assert [part for part in before if before[part] == during[part]] == []
    assert entries(net, "own") == ["tcp.dport=23 do=deny"]
    assert during["path"]["paths"][0]["switches"] == ["s1", "s2", "s1", "s2"]
    for heard in ("s1", "s2", "h1", "h2", "s1-h1", "s2-h2"):
        assert net.output.count(f"heard {heard};") == 1
    unload(net, "all")
    assert picture(net) == before
    load(net, plugins / "all.so")
    assert net.ctl("all")["rows"] == [{"says": "hello 9"}]


DENIER = TINY.replace("return %s;", """
    struct epc_entry entry = {.table = "acl", .n_match = 1, .n_actions = 1,
                              .match = &(struct epc_value){.name = "tcp.dport", .text = "77"},
                              .actions = &(struct epc_action){.name = "%s"}};
    return epc_entry_set(app, epc_node_by_name(app, "s1"), &entry, error);""")


@pytest.mark.parametrize("first_to_go, left", [("lower", "allow"), ("upper", "deny")])
def test_another_apps_entry_stays_or_comes_back(net, tmp_path, first_to_go, left):
    def rules():
        return [line for line in entries(net, "acl") if "=77" in line]

    for name, action in (("lower", "deny"), ("upper", "allow")):
        build(tmp_path / f"{name}.so", DENIER % (action, name))
        load(net, tmp_path / f"{name}.so")
    unload(net, first_to_go)
    assert rules() == [f"tcp.dport=77 do={left}"]
    unload(net, "upper" if first_to_go == "lower" else "lower")
    assert rules() == []


def test_what_a_user_has_set_before_or_since_stays(net, plugins):
    net.ctl("table", "add", "acl", "tcp.dport=2", "do=allow", "--switch", "s2")
    load(net, plugins / "all.so")
    net.ctl("table", "add", "acl", "tcp.dport=2", "do=deny", "--switch", "s1")
    unload(net, "all")
    assert entries(net, "acl") == ["tcp.dport=1 do=allow", "tcp.dport=2 do=deny"]
    assert entries(net, "acl", "s2") == ["tcp.dport=1 do=allow", "tcp.dport=2 do=allow"]


@pytest.mark.parametrize("setting, cause", [
    ("fail=true", "it was told to fail"), ("all.prot=1", "has the setting 'all.prot'"),
    (None, "s2 refuse")])
def test_a_load_that_fails_leaves_nothing(net, plugins, setting, cause):
    before = picture(net)
    net.agents["s2"].refusals = int(not setting)
    words = ["--set", setting] if setting else []
    assert cause in refusal(net, "load", plugins / "all.so", *words)
    assert picture(net) == before
    assert " ended: " not in net.output


def test_what_is_pending_ends_before_the_code_goes(net, plugins):
    load(net, plugins / "all.so", "--set", "queues=yes")
    host = net.agents["h1"]
    host.talkative = False
    with ThreadPoolExecutor(2) as pool:
        waiting = pool.submit(net.ctl, "all", "wait")
        eventually(lambda: len(host.questions) == 4)
        host.awake.clear()
        unloading = pool.submit(unload, net, "all")
        net.says("has queued")
        host.awake.set()
        unloading.result()
        assert waiting.result()["error"]["code"] == "unloaded"
    host.catch_up()
    settle(net)
    for call in ("confirm", "counters", "cells", "flows", "rollout"):
        assert net.output.count(f"{call} ended: ") == 1
        assert f"{call} ended: Operation canceled" in net.output
    assert "late.yaml" not in str(net.ctl("pipeline", "list"))


def test_a_reading_ends_with_its_provider(net, plugins):
    load(net, plugins / "all.so")
    net.agents["h1"].talkative = False
    with ThreadPoolExecutor(1) as pool:
        pool.submit(net.ctl, "all", "wait")
        net.says("is waiting")
        unload(net, "routing")
        assert "flows ended: Operation canceled" in net.output
        unload(net, "all")


def test_openflow_flows_groups_and_requests_go(net, plugins, stack, tmp_path):
    def commands(switch):
        """Of the group-mods and flow-mods: 0 adds, 2 deletes a group, and 4 one flow."""
        return [(kind, body[17] if kind == FLOW_MOD else struct.unpack_from("!H", body)[0])
                for kind, body in switch.answers() if kind in (FLOW_MOD, GROUP_MOD)]

    switch = Switch(stack, tmp_path / "openflow.sock").greet(77, [1])
    switch.until(BARRIER)
    switch.answers()
    load(net, plugins / "all.so")
    assert commands(switch) == [(GROUP_MOD, 0), (FLOW_MOD, 0)]
    with ThreadPoolExecutor(1) as pool:
        pool.submit(net.ctl, "all", "wait")
        net.says("is waiting")
        unload(net, "all")
    assert "of_flows ended: Operation canceled" in net.output
    assert commands(switch) == [(FLOW_MOD, 4), (GROUP_MOD, 2)]


def test_an_app_that_a_file_needs_stays_whole(net, plugins, tmp_path):
    load(net, plugins / "all.so")
    (tmp_path / "tint.yaml").write_text("tables: {tint: {when: colour == 2, do: drop tinted}}")
    assert "error" not in net.ctl("pipeline", "load", tmp_path / "tint.yaml")
    before = picture(net)
    refused = refusal(net, "unload", "all")
    assert refused.startswith("needed: another file needs") and "tint.yaml:1" in refused
    assert picture(net) == before
    net.ctl("pipeline", "unload", "tint.yaml")
    unload(net, "all")


def test_a_file_may_be_overwritten_and_then_gives_new_code(net, plugins, tmp_path):
    path = tmp_path / "all.so"
    shutil.copy(plugins / "all.so", path)
    for word in ("hello", "second", "third"):
        assert not run("epcctl", "--lab", net.run_dir, "app", "load", "all.so",
                       cwd=tmp_path).returncode
        # The second cannot be unmapped, as happens with C++.
        flags = ['-DGREETING="second"', "-Wl,-z,nodelete"] if word == "hello" else [
            '-DGREETING="third"']
        path.write_bytes(build(tmp_path / "next.so", EVERYTHING, *flags).read_bytes())
        assert net.ctl("all")["rows"] == [{"says": f"{word} 9"}]
        unload(net, "all")


def test_what_cannot_be_loaded_is_named(controller, plugins, tmp_path):
    future = TINY.replace("static", "#undef EPC_API_VERSION\n#define EPC_API_VERSION 2\n"
                          "int epc_to_come(void);\nstatic")
    build(tmp_path / "future.so", future % ("epc_to_come()", "seer"))
    build(tmp_path / "typo.so", "int epc_typo(void);\n" + TINY % ("epc_typo()", "typo"))
    build(tmp_path / "dotted.so", TINY % (0, "a.b"))
    build(tmp_path / "bare.so", "int x;")
    (tmp_path / "half.so").write_bytes((plugins / "all.so").read_bytes()[:5000])
    os.mkfifo(tmp_path / "pipe.so")
    for name, cause in [
            ("future", "the plugin 'seer' is for version 2 of the plugin API, not 1"),
            ("typo", "undefined symbol: epc_typo"), ("dotted", "its name must be"),
            ("bare", "it has no EPC_PLUGIN()"), ("half", "not a whole shared object"),
            ("pipe", "is not a file"), ("absent", "No such file")]:
        refused = refusal(controller, "load", tmp_path / f"{name}.so")
        assert f"{name}.so" in refused and cause in refused
    assert refusal(controller, "load", "nonesuch").startswith("no_such_app")
    assert "did you mean 'routing'" in refusal(controller, "unload", "routng")
    assert refusal(controller, "load", "routing").startswith("already_running")
    assert "`epcctl app unload routing` first" in refusal(controller, "load", "scof")
    assert "write KEY=VALUE" in refusal(controller, "load", "scof", "--set", "edge")
    assert apps(controller) == ["topo", "routing", "paths"]


def test_the_built_in_apps_go_and_come(net):
    assert "error" not in net.ctl("pin", "h1", "h2", "via", "s2", "s1")
    before = picture(net)
    unload(net, "routing")
    for name, *settings in (["router", "--set", "s1.1=10.1.0.1/24"], ["scof"],
                            ["scof", "--set", "edge=epc"], ["hop_by_hop"], ["balancer"]):
        load(net, name, *settings)
        settle(net)
        unload(net, name)
    load(net, "routing")
    assert picture(net) == before
    unload(net, "paths")
    assert net.ctl("path", "h1", "h2")["paths"][0]["switches"] == ["s1", "s2"]
    load(net, "paths")


def test_a_loaded_app_is_stored(arguments, plugins, tmp_path, pb):
    @contextmanager
    def running(*more):
        with ExitStack() as stack:
            yield Controller(stack, tmp_path, pb, *arguments, *more)

    arguments += ["--state", tmp_path / "state"]
    path = shutil.copy(plugins / "all.so", tmp_path)
    with running() as controller:
        load(controller, path, "--set", "port=5")
    with running("--no-app", "all") as controller:
        assert "all" not in apps(controller)
    with running() as controller:
        assert controller.ctl("all")["rows"] == [{"says": "hello 5"}]
        unload(controller, "all")
    with running() as controller:
        assert "all" not in apps(controller)
        load(controller, path)
    os.remove(path)
    failed = run("epc-controller", "--run-dir", tmp_path / "run", *arguments)
    assert failed.returncode == 1
    assert f"the stored app 'all' (`--unset all` drops it): {path}: cannot open" in failed.stderr
    for more in (["--unset", "all"], []):
        with running(*more) as controller:
            assert "all" not in apps(controller)


def test_a_new_app_builds_and_runs(net, plugins, tmp_path):
    def ctl(*words):
        return run("epcctl", "--lab", net.run_dir, *words, cwd=tmp_path)

    steps = [line.split() for line in ctl("app", "new", "my-app").stdout.splitlines()
             if line.startswith("  ")]
    assert steps[0] == ["make", "-C", "my-app"]
    subprocess.run([*steps[0], "CFLAGS=-std=c11 -Wall -Wextra -Werror"], cwd=tmp_path, check=True)
    assert [ctl(*step[1:]).returncode for step in steps[1:]] == [0, 0]
    load(net, plugins / "all.so")
    unload(net, "all")
    assert {row["node"]: row["links_lost"] for row in net.ctl("my-app")["rows"]} == {
        "s1": 1, "s2": 1, "h1": 0, "h2": 0}

    (tmp_path / "my-app/my-app.c").write_text("mine")
    for name, cause in [("my-app", "File exists"), ("../up", "lower-case"), ("", "lower-case"),
                        ("routing", "is taken"), ("table", "is taken")]:
        assert cause in ctl("app", "new", name).stderr
    assert (tmp_path / "my-app/my-app.c").read_text() == "mine"
