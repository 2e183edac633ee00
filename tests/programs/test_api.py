"""Who may use the northbound API, and how it takes wrong requests and slow readers."""

import json
import os
import shutil
import signal
import socket
import ssl
import subprocess
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack

import pytest

from peers import BIN, PATIENCE, Controller, Daemon, eventually, hello, run

TOKEN = "0123456789abcdef-token"
BEARER = ["-H", f"Authorization: Bearer {TOKEN}"]
POST = ["-H", "Content-Type: application/json", "-d", "{}"]
NOBODY = {"user": 65534, "group": 65534, "extra_groups": [], "cwd": "/"}
MAX_BODY = 160 << 20


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as server:
        return server.getsockname()[1]


def curl(url, *options, **popen):
    """The status, and the code of the error if there is one."""
    body, _, status = subprocess.run(
        ["curl", "-qs", "--noproxy", "*", "-w", "\n%{http_code}", *map(str, options), url],
        capture_output=True, text=True, timeout=PATIENCE, **popen).stdout.rpartition("\n")
    return int(status), json.loads(body)["error"]["code"] if int(status) >= 400 else None


def connect(controller):
    handle = socket.socket(socket.AF_UNIX)
    handle.connect(str(controller.run_dir / "api.sock"))
    handle.settimeout(PATIENCE)
    return handle


def read_answer(handle):
    head, _, body = handle.makefile("rb").read().partition(b"\r\n\r\n")
    first, *lines = head.decode().split("\r\n")
    return int(first.split()[1]), dict(line.split(": ", 1) for line in lines), body


def exchange(controller, request):
    with connect(controller) as handle:
        handle.sendall(request)
        return read_answer(handle)


def metric(controller, name):
    lines = exchange(controller, b"GET /metrics HTTP/1.1\r\n\r\n")[2].decode().splitlines()
    return next(int(line.split()[1]) for line in lines if line.startswith(name + " "))


def start_reading(stack, controller):
    handle = stack.enter_context(connect(controller))
    handle.sendall(b"GET /v1/events HTTP/1.1\r\n\r\n")
    lines = stack.enter_context(handle.makefile("rb"))
    assert lines.readline().split()[1] == b"200"
    return lines


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    folder = tmp_path_factory.mktemp("secrets")
    (folder / "token").write_bytes(b"\xef\xbb\xbf" + TOKEN.encode() + b"\r\n")
    (folder / "token").chmod(0o600)
    (folder / "short").write_text("secret\n")
    (folder / "wrong").write_text(TOKEN[:-1])
    for name in ("ours", "theirs"):
        run("epcctl", "cert", folder / name, "--operator", "ann", "--switch", "s1", "--host", "h1",
            "--table-server", "--address", "127.0.0.1", check=True)
    return folder


@pytest.fixture(scope="module")
def plain(tmp_path_factory, pb):
    with ExitStack() as stack:
        port = free_port()
        controller = Controller(stack, tmp_path_factory.mktemp("plain"), pb, "--api",
                                f"127.0.0.1:{port}")
        controller.port, controller.url = port, f"http://127.0.0.1:{port}"
        yield controller


@pytest.fixture(scope="module")
def secure(tmp_path_factory, pb, files):
    with ExitStack() as stack:
        port = free_port()
        (files / "config.yaml").write_text(
            f"api: tls:127.0.0.1:{port}\napi-token: token\ncerts: ours\n")
        Controller(stack, tmp_path_factory.mktemp("secure"), pb, "--config", files / "config.yaml")
        yield f"https://127.0.0.1:{port}"


@pytest.mark.parametrize("arguments, cause", [
    ("--api 0.0.0.0:8080", "write tls:0.0.0.0:8080"),
    ("--api [::]:8080 --api-token token --certs ours", "other machines can reach"),
    ("--api tls:0.0.0.0:8080 --api-token token", "TLS needs --certs"),
    ("--api http://127.0.0.1:8080", "write ADDRESS:PORT"),
    ("--api 127.0.0.1:8080 --api-token short", "one word of 16 to 1024"),
    ("--api 127.0.0.1:8080 --api-token missing", "No such file"),
    ("--api-token token", "needs --api"),
    ("--config open.yaml", "open.yaml:2:6: other machines can reach"),
    ("--api tls:0.0.0.0:8080 --certs ours", None),
])
def test_check_refuses_an_address_that_would_be_open(files, arguments, cause):
    (files / "open.yaml").write_text("\napi: 0.0.0.0:8080\n")
    result = run("epc-controller", "--check", *arguments.split(), cwd=files)
    assert (result.returncode, (cause or "") in result.stderr) == (int(bool(cause)), True)


def test_on_loopback_anyone_reads_and_only_the_owner_changes(plain):
    assert curl(plain.url + "/v1/status", **NOBODY) == (200, None)
    assert curl(plain.url + "/v1/audit", *POST, **NOBODY) == (403, "forbidden")
    assert curl(plain.url + "/v1/audit", *POST, *BEARER, **NOBODY) == (403, "forbidden")
    assert curl(plain.url + "/v1/audit", *POST) == (200, None)
    assert run("epcctl", "--api", plain.url + "/", "audit").returncode == 0


@pytest.mark.parametrize("host", ["127.0.0.1", "[::1]"])
def test_the_user_behind_sudo_and_whoever_has_the_token_may_change(start_controller, files,
                                                                   monkeypatch, host):
    monkeypatch.setenv("SUDO_UID", "4242")
    address = f"{host}:{free_port()}"
    start_controller("--api", address, "--api-token", files / "token")
    url = f"http://{address}/v1/audit"
    assert curl(url, *POST, **{**NOBODY, "user": 4242}) == (200, None)
    assert curl(url, *POST, **NOBODY) == (401, "unauthorized")
    assert curl(url, *POST, *BEARER, **NOBODY) == (200, None)


def test_a_client_that_has_hung_up_is_not_taken_for_root(start_controller):
    """The kernel gives a closed socket the user 0."""
    port = free_port()
    controller = start_controller("--api", f"127.0.0.1:{port}", "--log-level", "debug")
    controller.process.send_signal(signal.SIGSTOP)
    try:
        assert curl(f"http://127.0.0.1:{port}/v1/audit", "-m0.3", *POST, **NOBODY)[0] == 0
        eventually(lambda: subprocess.check_output(
            ["ss", "-Htn", "state", "fin-wait-2", "dport", f":{port}"]))
    finally:
        controller.process.send_signal(signal.SIGCONT)
    controller.says("refused a request: only root")


@pytest.mark.parametrize("path, headers, expected", [
    ("/v1/status", ["Host: localhost:9"], (200, None)),
    ("/v1/status", ["Host: [::1]"], (200, None)),
    ("/v1/status", ["Host: other.example"], (403, "wrong_host")),
    ("/v1/status", ["Host: 127.0.0.1.other.example:80"], (403, "wrong_host")),
    ("/v1/status", ["Host: localhost:9", "Origin: http://localhost:9"], (200, None)),
    ("/v1/status", ["Host: localhost:9", "Origin: http://localhost:99"], (403, "cross_site")),
    ("/v1/status", ["Origin: null"], (403, "cross_site")),
    ("/v1/status", ["Sec-Fetch-Site: same-origin"], (200, None)),
    ("/v1/events", ["Sec-Fetch-Site: same-site"], (403, "cross_site")),
    *[(path, ["Sec-Fetch-Site: cross-site", "Sec-Fetch-Mode: navigate", f"Sec-Fetch-Dest: {dest}"],
       expected) for path, dest, expected in [("/", "iframe", (403, "cross_site")),
                                              ("/v1/status", "document", (403, "cross_site"))]],
])
def test_another_site_is_kept_out(plain, path, headers, expected):
    assert curl(plain.url + path, *(f"-H{header}" for header in headers)) == expected


def test_a_link_from_another_site_opens_the_page(plain):
    assert curl(plain.url, "-HSec-Fetch-Site: cross-site", "-HSec-Fetch-Mode: navigate",
                "-HSec-Fetch-Dest: document") == (200, None)


@pytest.mark.parametrize("kind, status", [
    ("text/plain", 415), ("application/jsonx", 415), ("application/json; charset=utf-8", 200)])
def test_a_post_over_tcp_must_be_json(plain, kind, status):
    assert curl(plain.url + "/v1/audit", "-H", f"Content-Type: {kind}", "-d{}")[0] == status


def certificate(name):
    return ["--cert", f"{name}.pem", "--key", f"{name}.key"]


@pytest.mark.parametrize("options, expected", [
    ([], (401, "unauthorized")),
    (BEARER, (200, None)),
    (["--anyauth", "-u", f"anyone:{TOKEN}"], (200, None)),
    (["-u", f"{TOKEN}:x"], (401, "unauthorized")),
    (["-H", f"Authorization: Bearer {TOKEN}x"], (401, "unauthorized")),
    (["-H", "Authorization: Basic !"], (401, "unauthorized")),
    ([*BEARER, "-H", "Origin: https://other.example"], (403, "cross_site")),
    (certificate("ours/ann"), (200, None)),
    *[(certificate(f"ours/{name}"), (403, "forbidden")) for name in ("s1", "h1", "table-server")],
    (certificate("theirs/ann"), (0, None)),
])
def test_with_tls_every_request_needs_the_token_or_an_operator(secure, files, options, expected):
    for path, body in ("/v1/status", []), ("/v1/audit", POST):
        assert curl(secure + path, "--cacert", "ours/ca.pem", *options, *body,
                    cwd=files) == expected


@pytest.mark.parametrize("arguments, code", [
    ("--certs ours", None),
    ("--certs ours --api-token token", None),
    ("--certs ours --api-token wrong", "unauthorized"),
    ("--certs theirs --api-token token", "certificate"),
    ("--certs missing", "usage"),
    ("--lab one", "usage"),
])
def test_epcctl_reaches_a_remote_controller(secure, files, arguments, code):
    answer = json.loads(run("epcctl", "--json", "--api", secure, *arguments.split(), "audit",
                            cwd=files).stdout)
    assert answer.get("error", {}).get("code") == code


def test_a_reload_replaces_the_token_and_the_certificates(start_controller, files, tmp_path):
    def replace(certs, token):
        shutil.copytree(files / certs, tmp_path / "certs", dirs_exist_ok=True)
        shutil.copy(files / token, tmp_path / "token")

    def admitted():
        return [(certs, token) for certs in ("ours", "theirs") for token in ("token", "wrong")
                if not run("epcctl", "--api", f"https://{api}", "--certs", certs, "--api-token",
                           token, "status", cwd=files).returncode]

    def connect_agent(certs):
        context = ssl.create_default_context(cafile=files / certs / "ca.pem")
        context.load_cert_chain(files / certs / "s1.pem", files / certs / "s1.key")
        wire = controller.wire(context.wrap_socket(socket.create_connection(("127.0.0.1", port)),
                                                   server_hostname="127.0.0.1"))
        wire.send(hello=hello())
        return wire.receive().HasField("welcome")

    replace("ours", "token")
    api, port = f"127.0.0.1:{free_port()}", free_port()
    controller = start_controller("--api", f"tls:{api}", "--listen", f"127.0.0.1:{port}", "--certs",
                                  tmp_path / "certs", "--api-token", tmp_path / "token")
    assert controller.ctl("reload", "--timeout", "30")["changed"] == []
    replace("theirs", "short")
    assert "one word of 16" in controller.ctl("reload")["error"]["message"]
    assert admitted() == [("ours", "token")]
    replace("theirs", "wrong")
    assert controller.ctl("reload")["changed"] == ["changed api-token", "changed certs"]
    assert admitted() == [("theirs", "wrong")] and connect_agent("theirs")
    with pytest.raises(ssl.SSLCertVerificationError):
        connect_agent("ours")


def test_a_reload_without_them_drops_the_token_and_keeps_tls(start_controller, files, tmp_path):
    config, api = tmp_path / "epc.yaml", f"127.0.0.1:{free_port()}"
    config.write_text(f"api: tls:{api}\napi-token: {files}/token\ncerts: {files}/ours\n")
    controller = start_controller("--config", config)
    config.write_text("log-level: info\n")
    answer = controller.ctl("reload")
    assert (answer["changed"], answer["needs_restart"]) == (["changed api-token"], ["api"])
    assert [curl(f"https://{api}/v1/status", "--cacert", "ours/ca.pem", *proof, cwd=files)[0]
            for proof in (BEARER, certificate("ours/ann"))] == [403, 200]


def test_a_large_body_and_the_events_pass_through_tls(secure, files, stack, tmp_path):
    (tmp_path / "body").write_text("{" + " " * (3 << 20) + "}")
    assert curl(secure + "/v1/commands/pin", "--cacert", files / "ours/ca.pem", *BEARER, *POST[:2],
                "--data-binary", f"@{tmp_path}/body") == (200, None)
    reader = Daemon(stack, tmp_path / "log", "curl", "-qsN", "--noproxy", "*", "--cacert",
                    files / "ours/ca.pem", *BEARER, secure + "/v1/events")
    reader.must_exit_cleanly = False
    reader.says("retry:")


def test_the_controller_keeps_its_addresses_and_gains_more(tmp_path):
    def addresses(*arguments):
        rows = json.loads(run("epcctl", "--json", "cert", tmp_path, *arguments).stdout)["rows"]
        text = subprocess.check_output(["openssl", "x509", "-noout", "-ext", "subjectAltName",
                                        "-in", tmp_path / "controller.pem"], text=True)
        return rows[1]["new"], set(text.splitlines()[1].strip().split(", "))

    assert addresses("--address", "c.example") == (True, {"DNS:c.example"})
    assert addresses("--address", "c.example") == (False, {"DNS:c.example"})
    both = {"DNS:c.example", "IP Address:127.0.0.1"}
    assert addresses("--address", "127.0.0.1") == addresses("--renew") == (True, both)
    assert "neither a host name" in run("epcctl", "cert", tmp_path, "--address", "a,b").stderr


AUDIT = b"POST /v1/audit HTTP/1.1\r\n"


@pytest.mark.parametrize("request_, status, code", [
    (b"BREW /v1/status HTTP/1.1\r\n\r\n", 405, "wrong_method"),
    (b"OPTIONS /v1/audit HTTP/1.1\r\n\r\n", 405, "wrong_method"),
    (b"GET /v1/\xff HTTP/1.1\n\n", 404, "no_such_route"),
    (b"GET /v1/status?verbose=1 HTTP/1.1\r\n\r\n", 400, "bad_request"),
    (b"GET /v1/status\r\n\r\n", 400, "bad_request"),
    (b"GET /v1/status HTTP/2.0\r\n\r\n", 400, "bad_request"),
    (b"GET //[ HTTP/1.1\r\n\r\n", 400, "bad_request"),
    (b"\r\n", 400, "bad_request"),
    (b"\x16\x03\x01", 400, "bad_request"),
    (b"GET /v1/status HTTP/1.1\r\nno colon\r\n\r\n", 400, "bad_request"),
    (b"GET /v1/status HTTP/1.1\r\nA: b\r\n c: d\r\n\r\n", 400, "bad_request"),
    (b"GET /v1/status HTTP/1.1\r\nContent-Length: 5\r\n\r\n", 400, "bad_request"),
    (b"GET /" + b"a" * 20000, 431, "too_large"),
    (b"GET /v1/status HTTP/1.1\r\n" + b"A: b\r\n" * 101 + b"\r\n", 431, "too_large"),
    *((AUDIT + header + b"Content-Length: 1\r\n\r\n[", 400, "bad_request")
      for header in (b"", b"Connection: close\r\n", b"Connection: keep-alive\r\n")),
    (AUDIT + b"Content-Length: -1\r\n\r\n", 400, "bad_request"),
    (AUDIT + b"Content-Length: 2\r\nContent-Length: 3\r\n\r\n", 400, "bad_request"),
    (AUDIT + b"Content-Length: 2\r\nExpect: more\r\n\r\n", 400, "bad_request"),
    (AUDIT + b"Transfer-Encoding: chunked\r\n\r\n", 411, "length_required"),
    (AUDIT + b"Content-Length: %d\r\n\r\n" % (2**20 + 1), 413, "too_large"),
    (AUDIT.replace(b"audit", b"entries/add") + b"Content-Length: %d\r\n\r\n" % (MAX_BODY + 1), 413,
     "too_large"),
    (AUDIT + b"Content-Length: %d\r\n\r\n" % 10**30, 413, "too_large"),
], ids=lambda value: repr(value)[:60])
def test_a_wrong_request_is_refused_in_json_without_its_body(plain, request_, status, code):
    got, headers, body = exchange(plain, request_)
    assert (got, json.loads(body)["error"]["code"]) == (status, code)
    assert headers["Content-Type"] == "application/json"
    assert headers["X-Content-Type-Options"] == "nosniff"
    assert ("Allow" in headers) == (status == 405)


def test_a_refused_body_is_not_waited_for_and_does_not_hide_the_answer(plain):
    for sent in (0, 4 << 20):
        with socket.create_connection(("127.0.0.1", plain.port), PATIENCE) as handle:
            handle.sendall(AUDIT + b"Origin: null\r\nContent-Length: %d\r\n\r\n" % MAX_BODY
                           + bytes(sent))
            assert read_answer(handle)[0] == 403


def test_a_connection_carries_one_request_however_it_is_cut(plain):
    with connect(plain) as handle:
        for byte in AUDIT + b"Content-Length: 2\r\n\r\n{":
            handle.sendall(bytes([byte]))
            os.sched_yield()
        handle.sendall(b"}GET /v1/status HTTP/1.1\r\n\r\n")
        status, headers, body = read_answer(handle)
    assert (status, json.loads(body)["mended"]) == (200, [])
    assert not any(name.startswith("Access-Control") for name in headers)


def test_connections_are_limited(controller, stack):
    idle = [stack.enter_context(connect(controller)) for _ in range(513)]
    idle[0].settimeout(5)  # Less than the time that a head may take.
    assert idle[0].recv(1) == b""
    for handle in idle[1:]:
        handle.sendall(AUDIT + b"Content-Length: 2\r\nExpect: 100-continue\r\n\r\n")
    assert all(b" 100 " in handle.recv(100) for handle in idle[1:])
    assert controller.ctl("status")["error"]["code"] == "busy"
    idle[1].close()
    eventually(lambda: "settled" in controller.ctl("status"))


def test_readers_of_events_are_limited_and_forgotten(controller):
    with ExitStack() as readers:
        for _ in range(64):
            start_reading(readers, controller)
        assert controller.ctl("events")["error"]["code"] == "busy"
    eventually(lambda: metric(controller, "epc_event_readers") == 0)


def test_epcctl_prints_events_until_the_controller_stops(controller, stack, tmp_path):
    as_json, as_text = readers = [
        Daemon(stack, tmp_path / f"{len(flags)}.log", BIN / "epcctl", "--lab", controller.run_dir,
               "events", *flags) for flags in (["--json"], [])]
    as_json.must_exit_cleanly = as_text.must_exit_cleanly = False
    eventually(lambda: metric(controller, "epc_event_readers") == 2)
    controller.join(name='a"b').socket.close()
    as_text.says(' switch_leave node=a"b\n')
    controller.process.terminate()
    assert [reader.process.wait(PATIENCE) for reader in readers] == [1, 1]
    assert controller.process.wait(PATIENCE) == 0
    *events, end = map(json.loads, as_json.output.splitlines())
    assert events == [{"type": kind, "node": 'a"b'}
                      for kind in ("switch_join", "disconnect", "switch_leave")]
    assert end["error"]["code"] == "no_controller"


def test_a_stalled_reader_is_dropped_and_another_misses_nothing(controller, stack):
    rounds, batch = 30, 500  # Of some 130 bytes each: 2 MB.
    wire = controller.join(name="s" * 64)
    stalled, keen = start_reading(stack, controller), start_reading(stack, controller)

    def follow():
        states = (json.loads(line[6:])["up"] for line in keen if line.startswith(b"data: "))
        return [next(states) for _ in range(rounds * batch)]

    with ThreadPoolExecutor(1) as pool:
        seen = pool.submit(follow)
        for number in range(rounds * batch):
            wire.send(port={"index": 1, "number": 9, "name": "eth0", "up": bool(number % 2)})
            assert number % batch or wire.still_answers()
        assert seen.result() == [False, True] * (rounds * batch // 2)
    assert controller.output.count("dropped a reader of events") == 1
    assert 0 < stalled.read().count(b"data: ") < rounds * batch
    wire.socket.close()
    assert metric(controller, "epc_event_readers_dropped_total") == 1


def test_a_body_may_be_empty_and_may_not_have_countless_values(plain):
    assert exchange(plain, AUDIT + b"\r\n")[0] == 200
    for nodes, words in ((b"{}," * 70000, "65536 values"),
                         (b'"\\"' + b"{," * 70000 + b'",', "node")):
        body = b'{"nodes": [%s"s1"]}' % nodes
        answer = exchange(plain, AUDIT + b"Content-Length: %d\r\n\r\n%s" % (len(body), body))
        assert answer[0] in (400, 404) and words in str(answer[2])
