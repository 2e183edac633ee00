"""docs/openapi.yaml and the metrics, held against a running lab."""

import http.client
import json
import re
import socket
import subprocess
from pathlib import Path
from urllib.parse import urlencode

import jsonschema
import pytest
import yaml

from epclab import Lab
from epclab.programs import program
from support import EXAMPLES, PATIENCE, eventually, keep

TEXT = (Path(__file__).parents[2] / "docs/openapi.yaml").read_text()
ODD = 'a"b\\c'
NETWORK = {"switches": {"s1": None, "s2": None, ODD: None}, "hosts": {"h1": None, "h2": None},
           "links": [["h1", "s1"], ["h2", "s2"], ["s1", "s2"], ["s1", ODD], ["s2", ODD]]}
STATE = """
registers: {seen: 4 x 16}
counters: {frames: 4}
meters: {limit: {size: 2, rate: 1000pps, burst: 50}}
tables:
  note: {keys: [%s], actions: {pass: []}}
  tally: {when: icmp, do: ["seen[1] = 7", "count frames[1]", "meter limit[0]"]}
"""


def closed(node):
    """The file leaves answers room to grow, but today's must have no key that it lacks."""
    if isinstance(node, list):
        return list(map(closed, node))
    if not isinstance(node, dict):
        return node
    defaults = {"additionalProperties": False} if node.get("type") == "object" else {}
    return defaults | {key: closed(value) for key, value in node.items()}


SPEC = closed(yaml.safe_load(TEXT))
RESOLVER = jsonschema.RefResolver.from_schema(SPEC)
OPERATIONS = {(method.upper(), path): operation for path, item in SPEC["paths"].items()
              for method, operation in item.items()}


def resolve(node):
    return RESOLVER.resolve(node["$ref"])[1] if "$ref" in node else node


def validate(value, schema):
    jsonschema.Draft202012Validator(schema, resolver=RESOLVER).validate(value)


def request_schema(operation):
    if "requestBody" in operation:
        return resolve(operation["requestBody"])["content"]["application/json"]["schema"]
    parameters = list(map(resolve, operation.get("parameters", [])))
    return {"properties": {each["name"]: each["schema"] for each in parameters},
            "required": [each["name"] for each in parameters if each.get("required")],
            "additionalProperties": False}


class Client:
    """Checks each request and answer against the file, and notes the arguments that it has used."""

    def __init__(self, lab, port):
        self.lab = lab
        self.used = {}
        self._port = port

    def open(self, method, path, arguments):
        connection = http.client.HTTPConnection("127.0.0.1", self._port, timeout=PATIENCE)
        if method == "GET":
            connection.request(method, f"{path}?{urlencode(arguments, doseq=True)}")
        else:
            connection.request(method, path, json.dumps(arguments),
                               {"Content-Type": "application/json"})
        return connection.getresponse()

    def attempt(self, method, path, arguments, name=None):
        responses = OPERATIONS[method, path]["responses"]
        with self.open(method, path.format(name=name), arguments) as response:
            kind = response.headers.get_content_type()
            body = json.load(response) if kind == "application/json" else response.read().decode()
        documented = resolve(responses.get(str(response.status), responses["default"]))
        validate(body, documented["content"][kind]["schema"])
        return response.status, body

    def __call__(self, route, name=None, /, **arguments):
        method, path = route.split()
        validate(arguments, request_schema(OPERATIONS[method, path]))
        status, body = self.attempt(method, path, arguments, name)
        assert status == 200, body
        self.used.setdefault((method, path), set()).update(arguments)
        return body


@pytest.fixture(scope="module")
def api(tmp_path_factory):
    topology = tmp_path_factory.mktemp("openapi") / "net.yaml"
    topology.write_text(yaml.safe_dump(NETWORK))
    with socket.create_server(("127.0.0.1", 0)) as spare:
        port = spare.getsockname()[1]
    with Lab(topology, "--api", f"127.0.0.1:{port}", "--datapath", "user", "--pipeline",
             str(EXAMPLES / "firewall.yaml")) as lab:
        yield Client(lab, port)


def test_the_file_has_exactly_the_controllers_routes(stack, tmp_path):
    controller = keep(stack, subprocess.Popen(
        [program("epc-controller"), "--run-dir", tmp_path, "--log-level", "debug"],
        stderr=subprocess.PIPE, text=True))
    routes = set()
    while "listening for agents" not in (line := next(controller.stderr)):
        routes.update(re.findall(r"route (GET|POST) (/v1/.*|/metrics)$", line))
    assert routes == {(method, path.removesuffix("{name}")) for method, path in OPERATIONS}


def test_the_schemas_are_sound_and_strict():
    for schema in SPEC["components"]["schemas"].values():
        jsonschema.Draft202012Validator.check_schema(schema)
    for reference in re.findall(r'\$ref: "(.*?)"', TEXT):
        RESOLVER.resolve(reference)
    assert len({each["operationId"] for each in OPERATIONS.values()}) == len(OPERATIONS)
    with pytest.raises(jsonschema.ValidationError, match="'more' was unexpected"):
        validate({"error": {"code": "a", "message": "b", "more": 1}},
                 SPEC["components"]["schemas"]["Error"])


def look_around(api):
    for name in ("status", "stats", "metrics", "commands", "lab", "apps"):
        api(f"GET /v1/{name}")
    api("GET /metrics")
    assert api("GET /v1/openapi.yaml") == TEXT
    assert len(api("GET /v1/topology")["links"]) == 5
    assert api("GET /v1/tree", node=ODD)["parser"]
    ends = {"from": "h1", "to": "10.0.0.2"}
    assert len(api("GET /v1/path", **ends, shortest=3)["paths"]) == 2
    assert api("GET /v1/path", **ends, via=[ODD])["paths"][0]["switches"] == ["s1", ODD, "s2"]
    assert api("POST /v1/trace", **ends)["delivered"]
    assert not api("POST /v1/trace", **ends, fields=["tcp.dport=23"])["delivered"]


def change_pipelines(api):
    where = {"nodes": ["s1"], "timeout_ms": 10000}
    tiered = {"name": "blocklist.yaml", "text": (EXAMPLES / "blocklist.yaml").read_text()}
    api("POST /v1/pipelines/load", files=[{"name": "state.yaml", "text": STATE % "udp.dport"},
                                          tiered], **where)
    for name in ("pipelines", "tables", "registers"):
        api(f"GET /v1/{name}", nodes=["s1", "s2"])
    assert api("GET /v1/entries", table="blocklist", node="s1")["tiers"]
    for verb, count in ("add", "added"), ("delete", "deleted"):
        for source in ({"entry": "udp.dport=1 do=pass"},
                       {"file": {"name": "more", "text": "udp.dport=2 do=pass\n"}}):
            assert api(f"POST /v1/entries/{verb}", table="note", **source, **where)[count] == 1
    api("POST /v1/entries/add", table="note", entry="udp.dport=3 do=pass")
    assert api("GET /v1/entries", table="note", node="s1", offset=0, limit=1)["entries"]
    assert "udp.dport=3" in api("GET /v1/entries", table="note", node="s1", format="text")
    assert api("POST /v1/pipelines/load", **where,
               files=[{"name": "state.yaml", "text": STATE % "ipv4.ttl"}])["dropped"]
    api("POST /v1/entries/clear", table="note", **where)
    api("POST /v1/cells/write", register="seen", nodes=["s1"], first=0, last=1, value=5)
    for register in ("seen", "frames", "limit"):
        assert api("GET /v1/cells", register=register, nodes=["s1"], first=0,
                   last=0)["nodes"][0]["cells"]
    api("POST /v1/audit", **where)
    api("POST /v1/pipelines/unload", files=["state.yaml", "blocklist.yaml"], **where)


def change_apps(api):
    api("POST /v1/apps/unload", app="paths", timeout_ms=10000)
    api("POST /v1/apps/load", app="paths", settings={"weight.s1:2": "1"}, timeout_ms=10000)
    api("POST /v1/reload", timeout_ms=10000)


def cause_events(api):
    with api.open("GET", "/v1/events", {}) as stream:
        content = OPERATIONS["GET", "/v1/events"]["responses"]["200"]["content"]
        schema = content[stream.headers.get_content_type()]["schema"]
        types = set()

        def wait_for(wanted):
            for line in stream:
                if line.startswith(b"event: "):
                    event = json.loads(stream.readline().removeprefix(b"data: "))
                    validate(event, schema)
                    assert line.decode() == f"event: {event['type']}\n"
                    types.add(event["type"])
                    if event["type"] == wanted:
                        return {event["a"], event["b"]}

        for state in ("down", "up"):
            api("POST /v1/lab/link", a="s1", b=ODD, state=state)
            assert wait_for(f"link_{state}") == {"s1", ODD}
        api("POST /v1/commands/{name}", "weight", arguments=["s2", ODD, "3"],
            file={"name": "unused", "base64": "AA=="})
        assert wait_for("link_weight") == {"s2", ODD} and "port" in types
    api.used["GET", "/v1/events"] = set()


def test_every_operation_and_argument_does_as_the_file_says(api):
    look_around(api)
    change_pipelines(api)
    change_apps(api)
    cause_events(api)
    assert api.used == {route: set(request_schema(operation).get("properties", []))
                        for route, operation in OPERATIONS.items()}


def test_every_operation_refuses_wrong_arguments_in_the_documented_form(api):
    for (method, path), operation in OPERATIONS.items():
        status, body = api.attempt(method, path, {"colour": "red"}, "weight")
        assert status == 400 and "colour" in body["error"]["message"], path
        if request_schema(operation).get("required"):
            assert api.attempt(method, path, {})[0] == 400, path


def scrape(api):
    samples = (line.rpartition(" ") for line in api("GET /metrics").splitlines() if line[0] != "#")
    return {name: float(value) for name, _, value in samples}


def test_promtool_accepts_the_metrics_and_they_follow_the_traffic(api):
    eventually(lambda: scrape(api)["epc_settled"] and scrape(api)["epc_links"] == 5)
    before = scrape(api)
    api.lab.run("h1", "ping", "-c5", "-i0.01", "-s1000", "10.0.0.2")
    api.lab.attempt("epc-lab", "exec", "h1", "curl", "-m0.2", "telnet://10.0.0.2:23")
    after = scrape(api)

    def gain(name):
        return after[name] - before.get(name, 0)

    assert gain('epc_port_receive_bytes_total{node="h2",port="0"}') >= 5000
    assert gain('epc_port_transmit_packets_total{node="h1",port="0"}') >= 6
    assert gain('epc_node_frames_total{node="s2",kind="in"}') >= 10
    assert gain('epc_node_drops_total{node="s1",reason="firewall"}') >= 1
    assert after['epc_nodes{kind="switch"}'] == 3 and after['epc_nodes{kind="host"}'] == 2
    assert after['epc_events_total{type="link_up"}'] >= 5
    assert after['epc_stat{group="routing",name="asks"}'] == api("GET /v1/stats")["routing"]["asks"]
    assert after[r'epc_node_answered{node="a\"b\\c"}'] == 1
    checked = subprocess.run(["promtool", "check", "metrics"], input=api("GET /metrics"), text=True,
                             capture_output=True)
    assert (checked.returncode, checked.stdout + checked.stderr) == (0, "")
