"""`epcctl route`: what the tables hold is checked by where real frames go."""

import gzip
import http.client
import itertools
import json
import random
import re
import select
import signal
import socket
import subprocess
from contextlib import closing
from ipaddress import ip_address, ip_network
from pathlib import Path

import pytest
from scapy.layers import inet, inet6, l2

from epclab import Lab
from support import PATIENCE, epcctl, eventually, keep, marker, pings

PYASN = Path("/usr/lib/python3/dist-packages/data")
ALL_PROTOCOLS = 3
N_HOSTS = 7  # h1 sends, and the others are next hops.


@pytest.fixture(scope="module")
def star(datapath):
    with Lab(f"tree,1,{N_HOSTS}", "--app", "router", "--datapath", datapath,
             "--set", "router.max_routes=700000") as lab:
        yield lab


@pytest.fixture
def lab(star):
    yield star
    assert epcctl(star, "route", "clear")["rows"][0]["pending"] == 0


class Prober:
    """Sends a frame to each address, and sees which host gets it."""

    def __init__(self, lab, stack):
        def tap(host, protocol):
            def bound():
                handle = stack.enter_context(socket.socket(socket.AF_PACKET, socket.SOCK_RAW))
                handle.bind((f"{host}-eth0", protocol))
                return handle

            return lab.call(host, bound)

        self._sender = tap("h1", 0)
        self._receivers = {n: tap(f"h{n}", ALL_PROTOCOLS) for n in range(2, N_HOSTS + 1)}
        self._frames = {}
        self._needle = marker()

    def _frame(self, address):
        if address not in self._frames:
            ip = inet.IP(src="10.0.0.1") if address.version == 4 else inet6.IPv6(src="fd00::1")
            ip.dst = str(address)
            self._frames[address] = bytes(l2.Ether(src="02:00:00:00:00:01", dst="0e:00:00:00:00:01")
                                          / ip / inet.UDP() / self._needle)
        return self._frames[address]

    def host_for(self, address):
        self._sender.send(self._frame(address))
        while ready := select.select(self._receivers.values(), [], [], PATIENCE)[0]:
            if self._needle in ready[0].recv(2048):
                return next(n for n, handle in self._receivers.items() if handle is ready[0])
        return None


def linear_scan(routes, address):
    return max((prefix.prefixlen, host) for prefix, host in routes.items() if address in prefix)[1]


def route(lab, *words):
    """Asks as epcctl does, but spares the start of a process."""
    with closing(http.client.HTTPConnection("localhost")) as connection:
        connection.sock = socket.socket(socket.AF_UNIX)
        connection.sock.connect(str(lab.run_dir / "api.sock"))
        connection.request("POST", "/v1/commands/route",
                           json.dumps({"arguments": list(map(str, words))}))
        (answer,) = json.load(connection.getresponse())["rows"]
    return answer | route(lab, "wait") if answer.get("pending") else answer


def load(lab, tmp_path, text, *options):
    (tmp_path / "routes.txt").write_bytes(text if isinstance(text, bytes) else text.encode())
    return epcctl(lab, "route", "load", str(tmp_path / "routes.txt"), *options)


def statics(lab):
    return {row["prefix"]: row["via"] for row in epcctl(lab, "route", "list")["rows"]
            if row["kind"] == "static"}


@pytest.mark.parametrize("prefixes, others", [
    ("0.0.0.0/0 20.0.0.0/8 20.1.1.0/24 20.1.1.128/25 20.1.1.129/32",
     "21.0.0.0 20.1.2.0 20.1.1.127 20.1.1.255 20.1.1.129"),
    pytest.param("::/0 2000::/8 2001:db8::/32 2001:db8::/65 2001:db8::1/128",
                 "2100:: 2001:db9:: 2001:db8:0:0:8000:: 2001:db8::2 2001:db8::1",
                 marks=pytest.mark.mostly("user")),
], ids=["ipv4", "ipv6"])
def test_p6_nested_prefixes_deleted_in_every_order(lab, stack, prefixes, others):
    hosts = {ip_network(text): number for number, text in enumerate(prefixes.split(), 2)}
    addresses = list(map(ip_address, others.split()))
    prober = Prober(lab, stack)
    chance = random.Random(6)
    for order in itertools.permutations(hosts):
        for prefix in chance.sample(order, len(order)):
            route(lab, "add", prefix, f"10.0.0.{hosts[prefix]}")
        routes = dict(hosts)
        for prefix in order:
            for address in addresses:
                if any(address in each for each in routes):
                    assert prober.host_for(address) == linear_scan(routes, address)
            route(lab, "delete", prefix)
            del routes[prefix]
    for address in addresses:
        assert epcctl(lab, "route", "get", str(address))["error"]["code"] == "no_route"
        trace = epcctl(lab, "trace", "h1", "h2", "ethernet.dst=0e:00:00:00:00:01",
                       f"ipv{address.version}.dst={address}")
        assert [end["outcome"] for end in trace["ends"]] == ["punted"]


@pytest.mark.mostly("ebpf")
def test_a_full_table_loads_while_traffic_flows(lab, stack):
    path = PYASN / "ipasn6_20151101.dat.gz"
    pinger = keep(stack, lab.spawn("h1", "ping", "-q", "-i0.01", "-w110", "10.0.0.2",
                                   stdout=subprocess.PIPE))
    result = lab.attempt("epcctl", "route", "load", str(path), "--via", "10.0.0.2,10.0.0.3",
                         "--via=10.0.0.4", "--json")
    pinger.send_signal(signal.SIGINT)
    sent, received = map(int, re.findall(rb"(\d+) (?:packets|received)", pinger.stdout.read()))
    assert sent > 10 and received >= sent - 1  # One may be on its way.
    assert json.loads(result.stdout)["rows"][0]["added"] == 606138 + 27693
    assert "of 633831 changes are in force" in result.stderr

    table = dict(line.split() for line in gzip.open(path, "rt") if line[0] != ";")
    prober = Prober(lab, stack)
    chance = random.Random(1)
    prefixes = list(table)
    for text in chance.sample(prefixes, 60) + chance.sample(prefixes[-27000:], 20):
        prefix = ip_network(text)
        address = prefix[chance.randrange(prefix.num_addresses)]
        covering = (str(ip_network((address, length), strict=False))
                    for length in range(address.max_prefixlen, -1, -1))
        longest = next(each for each in covering if each in table)
        assert route(lab, "get", address)["prefix"] == longest
        assert prober.host_for(address) == 2 + int(table[longest]) % 3

    more = "".join(f"240.{n >> 16}.{n >> 8 & 255}.{n & 255} 10.0.0.2\n" for n in range(100000))
    refusal = json.loads(lab.attempt("epcctl", "route", "load", "-", "--json", input=more).stdout)
    assert refusal["error"]["code"] == "table_full" and "706138" in refusal["error"]["message"]
    assert "error" in epcctl(lab, "route", "get", "240.0.0.1")


@pytest.mark.mostly("user")
def test_what_ip_route_prints_is_loaded(lab, tmp_path):
    output = lab.run("h7", "sh", "-ec", """
        ip route add 20.0.0.0/8 nexthop via 10.0.0.2 nexthop via 10.0.0.3 weight 2
        ip route add 21.0.0.0/8 via 10.0.0.4 metric 5 mtu lock 1400
        ip route add 21.0.0.0/8 via 10.0.0.5 metric 9
        ip route add blackhole 22.0.0.0/8
        ip route add unreachable 2001:db8::/32
        ip route add 23.0.0.0/8 via inet6 fd00::2
        ip route show table all""")
    assert load(lab, tmp_path, gzip.compress(output.encode()))["rows"][0]["repeated"] == 1
    assert {prefix: via.replace(" dev h7-eth0", "") for prefix, via in statics(lab).items()} == {
        "0.0.0.0/0": "10.255.0.1", "::/0": "fd00::ffff:1", "21.0.0.0/8": "10.0.0.4",
        "20.0.0.0/8": "10.0.0.2 10.0.0.3 weight 2", "22.0.0.0/8": "blackhole",
        "2001:db8::/32": "unreachable", "23.0.0.0/8": "fd00::2"}
    assert epcctl(lab, "route", "unload", str(tmp_path / "routes.txt"))["rows"][0]["deleted"] == 7


@pytest.mark.mostly("user")
def test_bad_input_changes_nothing(lab, tmp_path):
    good = "20.0.0.0/8 10.0.0.2\n"
    for text, complaint in [
        (good + "\n21.0.0.1/8 10.0.0.2\n", "routes.txt:3: 21.0.0.1/8 has host bits"),
        (good + "21.0.0.0/8\n", "routes.txt:2: 21.0.0.0/8 has no next hop"),
        (good.encode("utf-16"), "UTF-16"), ("", "has no route"),
        (gzip.compress(good.encode() * 99)[:-9], "unexpected end of file"),
    ]:
        assert complaint in load(lab, tmp_path, text)["error"]["message"]
    for words, code in [
        ("add 20.0.0.0/8", "bad_route"), ("add 20.0.0.0/8 10.0.0.2 --switch h1", "no_such_node"),
        ("delete 20.0.0.0/8", "no_such_route"), ("delete 10.255.0.1", "no_such_route"),
        ("get 20.0.0.0/8", "bad_address"), ("get", "usage"), ("ad", "usage"), ("load", "usage"),
        ("load /nowhere", "bad_file"), ("list --limit", "usage"), ("clear 20.0.0.0/8", "usage"),
    ]:
        assert epcctl(lab, "route", *words.split())["error"]["code"] == code, words
    assert statics(lab) == {}


def test_a_gateway_that_is_silent_is_left_out(lab, stack):
    assert route(lab, "add", "20.0.0.0/8", "10.0.0.99")["unusable"] == 1
    assert route(lab, "add", "20.0.0.0/8", "10.0.0.99", "10.0.0.3")["replaced"] == 1
    prober = Prober(lab, stack)
    assert {prober.host_for(ip_address("20.0.0.0") + n) for n in range(20)} == {3}
    lab.run("h4", "ip", "address", "add", "10.0.0.99/8", "dev", "h4-eth0")
    assert pings(lab, "h1", "10.0.0.99")
    eventually(lambda: {prober.host_for(ip_address("20.0.0.0") + n) for n in range(30)} == {3, 4})


@pytest.mark.mostly("ebpf")
def test_changes_wait_for_an_agent_and_forwarding_outlasts_the_controller(start_lab):
    lab = start_lab("linear,2", "--app", "router")
    lab.run("h2", "ip", "address", "add", "20.0.0.1/32", "dev", "lo")
    lab.do("kill", "s1")
    eventually(lambda: not epcctl(lab, "topology")["switches"][0]["connected"])
    assert "s1, which has no agent" in route(lab, "add", "20.0.0.0/8", "10.0.0.2")["warning"]
    lab.do("start", "s1")
    eventually(lambda: pings(lab, "h1", "20.0.0.1"))
    assert "warning" not in route(lab, "add", "21.0.0.0/8", "10.0.0.2")
    lab.do("wait")
    lab.do("kill", "controller")
    assert pings(lab, "h1", "20.0.0.1")
    lab.do("start", "controller")
    lab.do("wait")
    assert pings(lab, "h1", "10.0.0.2") and statics(lab) == {}
