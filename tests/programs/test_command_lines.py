"""Options, config files, certificates, and the northbound API's answers to wrong requests."""

import json
import subprocess

import pytest
from peers import ROOT, run

LOOPBACK = "127.0.0.1:1"


@pytest.mark.parametrize("command, cause", [
    ("epc-controller --frobnicate", "unknown option '--frobnicate'"),
    ("epc-controller --app", "--app needs a value"),
    ("epc-controller stray", "unexpected argument 'stray'"),
    ("epc-controller --run true", "add --topo"),
    ("epc-controller --app nonesuch", "no app is called 'nonesuch'"),
    ("epc-controller --app nonesuch.so", "nonesuch.so: cannot open"),
    ("epc-controller --no-app routng", "the defaults are topo, routing and paths"),
    ("epc-controller --set topo.wach_ms=5", "no running app has the setting 'topo.wach_ms'"),
    ("epc-controller --set topo.watch_ms=soon", "not a whole number"),
    ("epc-controller --set watch_ms", "APP.KEY=VALUE"),
    ("epc-controller --pipeline nonesuch.yaml", "nonesuch.yaml: No such file"),
    ("epc-controller --log-level loud", "use error, warning, info or debug"),
    (f"epc-controller --listen {LOOPBACK}", "needs --certs"),
    (f"epc-controller --listen {LOOPBACK} --certs nonesuch", "ca.pem: No such file"),
    ("epc-agent --name s1", "--controller"),
    ("epc-agent --controller unix:a", "--name"),
    (f"epc-agent --controller {LOOPBACK} --name s1", "needs --certs"),
    ("epc-agent --controller unix:a --name s1 --dpid xyz", "hexadecimal"),
    ("epc-agent --controller unix:a --name s1 --port a=1 --port b=1", "both port 1"),
    ("epc-agent --controller unix:a --name s1 --port a --port a", "given twice"),
    ("epc-agent --controller unix:a --name s1 --port a=0", "from 1 to"),
    ("epc-agent --controller unix:a --name s1 --datapath user --port nonesuch", "no interface"),
    ("epc-agent --controller unix:a --name s1 --datapath abacus", "use ebpf or user"),
    ("epc-host --controller unix:a", "--iface"),
    ("epcctl", "give a command"),
    ("epcctl path h1", "two nodes"),
    ("epcctl --lab ./nonesuch topology", "no answer from the controller"),
    ("epcctl cert out --switch a --host a", "is taken"),
    ("epcctl cert out --switch ../a", "slash"),
    ("epcctl cert out --days many", "--days"),
])
def test_a_mistake_gets_one_line_and_nothing_is_made(tmp_path, command, cause):
    result = run(*command.split(), cwd=tmp_path)
    assert result.returncode == 1
    assert cause in result.stderr and result.stderr.count("\n") == 1
    assert not result.stdout and not list(tmp_path.iterdir())


@pytest.mark.parametrize("name", ["epc-controller", "epc-agent", "epc-host", "epcctl"])
def test_help_and_version(name):
    assert run(name, "--help").stdout.startswith(f"usage: {name} ")
    assert run(name, "--version").stdout.split()[0] == name


@pytest.mark.parametrize("encoding, newline", [("utf-8", "\n"), ("utf-8-sig", "\r\n"),
                                               ("utf-16", "\r\n")])
def test_a_config_file_is_read_and_the_command_line_wins(start_controller, tmp_path, encoding,
                                                         newline):
    (tmp_path / "règles.yaml").write_text((ROOT / "examples/firewall.yaml").read_text())
    (tmp_path / "epc.yaml").write_text(
        "no-app: routing\npipeline: [règles.yaml]\nset:\n  topo: {watch_ms: wrong}\n",
        encoding=encoding, newline=newline)
    controller = start_controller("--set", "topo.watch_ms=500", "--config", tmp_path / "epc.yaml")
    tables = {change.put.table for change in controller.join().first_batch.changes}
    assert "firewall" in tables and "labels" not in tables


@pytest.mark.parametrize("text, cause", [
    ("app: topo\npipelin: x\n", "epc.yaml:2:1: unknown key 'pipelin'; did you mean 'pipeline'?"),
    ("listen: [a, b]\n", "epc.yaml:1:9: "),
    ("listen: 127.0.0.1:66000\n", "epc.yaml:1:9: "),
    ("app: topo\nlog-level: loud\n", "epc.yaml:2:12: no log level 'loud'"),
    ("set:\n  topo.radius: far\n", "epc.yaml:2:3: topo.radius is 'far'"),
    ("set:\n  topo:\n    colour: red\n", "epc.yaml:3:5: no running app has the setting"),
])
def test_a_wrong_config_file_is_named_with_its_line(tmp_path, text, cause):
    (tmp_path / "epc.yaml").write_text(text)
    result = run("epc-controller", "--check", "--config", tmp_path / "epc.yaml")
    assert result.returncode == 1 and cause in result.stderr


def test_certificates_verify_with_openssl_and_are_kept_until_they_expire(tmp_path):
    def made(*arguments):
        rows = json.loads(run("epcctl", "cert", tmp_path, "--json", *arguments).stdout)["rows"]
        return [row["file"].rpartition("/")[2] for row in rows if row["new"]]

    assert made("--switch", "s1") == ["ca.pem", "controller.pem", "s1.pem"]
    assert made("--switch", "s1", "--host", "hôte", "--days", "0") == ["hôte.pem"]
    assert made("--host", "hôte") == ["hôte.pem"]
    assert made("--switch", "s1", "--renew") == ["controller.pem", "s1.pem"]
    assert "is for a switch" in run("epcctl", "cert", tmp_path, "--host", "s1").stderr
    for name, purpose in (("controller", "sslserver"), ("s1", "sslclient"), ("hôte", "sslclient")):
        subprocess.run(["openssl", "verify", "-x509_strict", "-purpose", purpose, "-CAfile",
                        "ca.pem", f"{name}.pem"], cwd=tmp_path, check=True)
    assert {path.stat().st_mode & 0o777 for path in tmp_path.glob("*.key")} == {0o600}


@pytest.mark.parametrize("path, options, status, code", [
    ("/v1/nothing", [], 404, "no_such_route"),
    ("/v1/topology", ["-d", "{}"], 405, "wrong_method"),
    ("/v1/path", [], 400, "bad_request"),
    ("/v1/path?from", [], 400, "bad_request"),
    ("/v1/path?from=s1&to=%FF", [], 404, "no_such_node"),
    ("/v1/path?from=s1&to=s1", [], 400, "bad_request"),
    ("/v1/path?from=s1&to=%3Cb%3E%22", [], 409, "no_path"),
    ("/v1/commands/nothing", ["-d", "{}"], 404, "no_such_command"),
    ("/v1/commands/flows", ["-d", "{"], 400, "bad_request"),
    ("/v1/commands/flows", ["-d", '{"arguments": [1]}'], 400, "bad_request"),
    ("/v1/commands/flows", ["-d", '{"arguments": ["s1"]}'], 404, "no_such_node"),
])
def test_a_wrong_request_gets_its_cause_as_json(controller, path, options, status, code):
    controller.join()
    controller.join(name='<b>"', node_id=2**64 - 1)
    body, got = subprocess.run(
        ["curl", "-s", "--noproxy", "*", "-w", "%{http_code}", "--unix-socket",
         controller.run_dir / "api.sock", *options, f"http://localhost{path}"],
        capture_output=True, text=True, check=True).stdout.split("\n")
    assert (int(got), json.loads(body)["error"]["code"]) == (status, code)


def test_stats_are_given_without_an_agent_that_does_not_answer(controller):
    controller.join()
    assert [node["answered"] for node in controller.ctl("stats")["nodes"]] == [False]
