"""epc-lab's commands, from a second terminal."""

import json
import os
import signal
import socket
import stat
import subprocess

import pytest
from scapy.utils import RawPcapReader

from epclab import Lab
from epclab.namespace import Namespace
from epclab.pingall import ping_all
from epclab.programs import descendants, program
from support import (AS_NOBODY, LABELLED, NOBODY, PATIENCE, cables, eventually, graph, icmp_count,
                     keep, pings, run)

PARALLEL = """
    switches: [s1, s2]
    hosts: [h1, h2]
    links: [[h1, s1], [h2, s2], [s1:9, s2:7], [s1:10, s2:8]]
"""


@pytest.fixture(scope="module")
def lab(tmp_path_factory):
    """Started as sudo would start it for another user."""
    path = tmp_path_factory.mktemp("commands") / "parallel.yaml"
    path.write_text(PARALLEL)
    with Lab(path, env=os.environ | {"SUDO_UID": str(NOBODY)}) as started:
        yield started


def test_exec_has_the_streams_directory_environment_and_status_of_its_caller(lab, tmp_path):
    result = lab.attempt("epc-lab", "exec", "h2", "sh", "-c", 'cat; pwd; echo "$WORD" >&2; exit 42',
                         input="typed\n", cwd=tmp_path, env={"WORD": "inherited"})
    assert result.stdout == f"typed\n{tmp_path}\n"
    assert (result.stderr, result.returncode) == ("inherited\n", 42)


def test_exec_runs_in_the_nodes_namespace(lab):
    assert "10.0.0.2/8" in lab.run("h2", "ip address show h2-eth0 | grep inet")
    assert "s2-eth7" in lab.run("s1", "ls", "/sys/class/net").split()
    own = os.readlink("/proc/self/ns/net") + "\n"
    assert lab.run("controller", "readlink", "/proc/self/ns/net") == own


def test_exec_leaves_the_commands_options_alone(lab):
    assert lab.run("h1", "echo", "--json", "--lab", "x", "--", "-h") == "--json --lab x -- -h\n"


def test_exec_forwards_signals(lab, stack):
    script = "trap 'exit 9' TERM; echo waiting; while :; do sleep 1; done"
    client = keep(stack, lab.spawn("h1", "sh", "-c", script, stdout=subprocess.PIPE))
    client.stdout.readline()
    client.send_signal(signal.SIGTERM)
    assert client.wait(PATIENCE) == 9


def test_exec_ends_the_command_when_its_caller_is_killed(lab, stack):
    before = set(descendants(lab.process.pid))
    client = keep(stack, lab.spawn("h1", "sleep 600 & echo started; wait", stdout=subprocess.PIPE))
    client.stdout.readline()
    assert len(set(descendants(lab.process.pid)) - before) == 2
    client.kill()
    eventually(lambda: set(descendants(lab.process.pid)) <= before, "the command to end")


def test_the_sudo_user_reaches_the_lab_and_no_other_user_does(lab, public_bin):
    def as_user(uid, tool, *arguments):
        return run(public_bin / tool, "--lab", lab.run_dir.name, *arguments,
                   **AS_NOBODY | {"user": uid})

    assert "h1-eth0" in as_user(NOBODY, "epc-lab", "exec", "h1", "ip", "link").stdout
    assert as_user(NOBODY, "epcctl", "topology").returncode == 0
    assert as_user(NOBODY - 1, "epc-lab", "exec", "h1", "true").returncode == 1
    assert stat.S_IMODE((lab.run_dir / "lab.sock").stat().st_mode) == 0o600


def test_link_picks_among_parallel_links_and_pingall_reports_loss(lab):
    lab.do("link", "s1:9", "s2", "down")
    lab.do("wait")
    assert graph(lab) == cables("h1:0 s1:1", "h2:0 s2:1", "s1:10 s2:8")
    assert lab.do("pingall") == "2 of 2 pings answered, 0 duplicates\n"

    assert len(json.loads(lab.do("link", "s2", "s1", "down", "--json"))["links"]) == 2
    result = lab.attempt("epc-lab", "pingall")
    assert result.returncode == 1
    assert result.stdout.splitlines() == ["h1 -> h2: no reply", "h2 -> h1: no reply",
                                          "0 of 2 pings answered, 0 duplicates"]
    lab.do("link", "s1", "s2", "up")
    lab.do("wait")
    eventually(lambda: pings(lab, "h1", "10.0.0.2"), "ARP to try again")


def test_wait_says_what_is_missing(lab):
    lab.run("s1", "ip", "link", "set", "s1-eth9", "down")  # Behind the lab's back.
    eventually(lambda: len(graph(lab)) == 3, "the loss")
    result = lab.attempt("epc-lab", "wait", "--timeout", "0.1")
    lab.do("link", "s1:9", "s2", "up")
    lab.do("wait")
    assert result.returncode == 1
    assert "link s1:9 - s2:7 is not discovered" in result.stderr


def test_capture_streams_both_directions_of_the_wire(lab, stack):
    capture = keep(stack, subprocess.Popen(lab.command_line("epc-lab", "capture", "h1", "s1"),
                                           stdout=subprocess.PIPE, stderr=subprocess.PIPE))
    assert any(b"listening on" in line for line in capture.stderr)
    assert pings(lab, "h1", "10.0.0.2", "-p", "c0ffee")
    frames = (frame for frame, _ in RawPcapReader(capture.stdout) if b"\xc0\xff\xee" * 4 in frame)
    request, reply = next(frames), next(frames)
    assert request[12:14] == reply[12:14] == LABELLED
    assert request[:6] == reply[6:12]


@pytest.mark.parametrize("arguments, code, status", [
    ("exec h9 true", "no_such_node", 1),
    ("exec h1 /no/such/program", "not_found", 127),
    ("exec h1", "usage", 1),
    ("link h1 s2 down", "no_such_link", 1),
    ("link s1:77 s2 down", "no_such_link", 1),
    ("link s1 s9 down", "no_such_node", 1),
    ("link s1 s2 sideways", "usage", 1),
    ("capture s1 s2", "several_links", 1),
    ("kill s9", "no_such_node", 1),
    ("start s1", "running", 1),
    ("start controller --empty", "usage", 1),
    ("dance", "usage", 1),
])
def test_a_wrong_command_gets_one_line_or_a_json_error(lab, arguments, code, status):
    plain = lab.attempt("epc-lab", *arguments.split())
    error = json.loads(lab.attempt("epc-lab", "--json", *arguments.split()).stdout)["error"]
    assert (error["code"], plain.returncode) == (code, status)
    assert (plain.stdout, plain.stderr) == ("", f"epc-lab: error: {error['message']}\n")


@pytest.mark.parametrize("request_line", [b"nonsense", b"[]", b"{}", b'{"command": "exec"}',
                                          b'{"command": "link", "state": 3}'])
def test_a_malformed_request_closes_only_its_own_connection(lab, request_line):
    with socket.socket(socket.AF_UNIX) as client:
        client.settimeout(PATIENCE)
        client.connect(str(lab.run_dir / "lab.sock"))
        client.sendall(request_line + b"\n")
        reply = client.makefile().read()
    assert not reply or json.loads(reply)["error"]["code"] == "usage"
    assert lab.run("h1", "echo", "alive") == "alive\n"
    assert "Traceback" not in lab.messages


def test_with_several_labs_a_command_lists_them(lab):
    with Lab("linear,1") as other:
        result = run(program("epc-lab"), "pingall")
        chosen = run(program("epc-lab"), "pingall", "--lab", other.run_dir.name)
    assert result.returncode == 1
    assert all(word in result.stderr for word in (lab.run_dir.name, other.run_dir.name, "--lab"))
    assert chosen.stdout.startswith("0 of 0 ")


class PlainHost:
    """What ping_all needs of a host, here on a bare cable."""

    def __init__(self, net, name, ip):
        self.name = name
        self.namespace: Namespace = net.namespace(name)
        self.IP = lambda: ip


@pytest.fixture
def two_plain_hosts(by_hand):
    by_hand.cable("a", "b", "wire", subnet="10.0.0")
    return [PlainHost(by_hand, "a", "10.0.0.1"), PlainHost(by_hand, "b", "10.0.0.2")]


@pytest.mark.parametrize("forget", [False, True])
def test_pingall_sends_one_echo_a_pair_and_can_spare_the_arp_table(by_hand, two_plain_hosts,
                                                                   forget):
    assert ping_all(two_plain_hosts, forget)["received"] == 2
    for host in "ab":
        assert icmp_count(by_hand, host, "InEchos") == 1
        assert ("lladdr" in by_hand.run(host, "ip", "-4", "neighbour")) != forget


def test_pingall_counts_duplicates(by_hand, two_plain_hosts):
    # Two devices on one cable, with one address, both answer a frame that is sent to everyone.
    by_hand.ip("b", "link add name twin link wire up type macvlan")
    by_hand.ip("a", "neighbour add 10.0.0.2 lladdr ff:ff:ff:ff:ff:ff dev wire")
    by_hand.run("b", "sysctl", "net.ipv4.conf.all.rp_filter=0", "net.ipv4.conf.twin.rp_filter=0")
    assert ping_all(two_plain_hosts) == {"sent": 2, "received": 2, "duplicates": 2, "lost": []}
