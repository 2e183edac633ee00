"""Writes the inputs that each target starts from, into FOLDER/TARGET/.

usage: seeds.py FOLDER
"""

import re
import struct
import sys
from pathlib import Path

from peers import ROOT, framed, hello
from scapy.layers.dhcp import BOOTP, DHCP
from scapy.layers.inet import IP, TCP, UDP
from scapy.layers.inet6 import ICMPv6ND_NS, IPv6
from scapy.layers.l2 import ARP, Ether
from test_openflow_server import port as openflow_port
from test_parse import WHOLE
from tests.fuzz.rig.script_pb2 import Script

HOSTS = (0x020000000001, 0x020000000002)
EVERYONE = "ff:ff:ff:ff:ff:ff"


def mac(host):
    return HOSTS[host].to_bytes(6, "big").hex(":")


def frames_from(host):
    source, target = mac(host), mac(1 - host)
    own, other = f"10.0.0.{host + 1}", f"10.0.0.{2 - host}"
    return [bytes(frame) for frame in (
        Ether(src=source, dst=target) / IP(src=own, dst=other) / TCP(),
        Ether(src=source, dst=EVERYONE) / ARP(hwsrc=source, psrc=own, pdst=other),
        Ether(src=source, dst=target) / IPv6(src="fd00::1", dst="fd00::2") / ICMPv6ND_NS(),
        Ether(src=source, dst=EVERYONE) / IP(src="0.0.0.0", dst="255.255.255.255") / UDP()
        / BOOTP() / DHCP(options=[("message-type", "request"), "end"]))]


def manual_examples():
    return [example for page in sorted(ROOT.glob("docs/*.md"))
            for example in re.findall(rb"```yaml\n(.*?)```", page.read_bytes(), re.DOTALL)]


def yaml_files(*patterns):
    return [path.read_bytes() for pattern in patterns for path in sorted(ROOT.glob(pattern))]


def is_topology(text):
    return re.search(rb"^links:", text, re.MULTILINE)


def compiler():
    texts = yaml_files("examples/*.yaml", "apps/*/*.yaml", "tests/fuzz/rig/*.yaml")
    return [text for text in texts + manual_examples() if not is_topology(text)]


def topology():
    return [*filter(is_topology, yaml_files("examples/*.yaml") + manual_examples()),
            b"switches: {a: &x {dpid: 0x1a}, b: }\n"
            b"hosts:\n- h: {<<: {ip: 10.0.0.9}, ip6: 'fd00::1/64', mac: 02-00-00-00-00-09}\n"
            b'links: [[h, "a:1", {bw: 1.5, delay: 1ms, queue: 10}], [a: 2, "\\x62"]]\n',
            b'<graphml><key id="d" for="edge" attr.name="bw"><default>1</default></key><graph>'
            b'<node id="a"/><edge source="a" target="a"><data key="d">2</data></edge></graph>'
            b"</graphml>",
            b'{"hosts": {"h1": {"ip": "10.0.1.1/24"}}, "switches": ["s"], '
            b'"links": [["h1", "s-p2", "1ms", 2], {"a": "s", "b": "s"}]}',
            b'source;target;Delay (ms)\n"a b";c;1,5\n', b"a b {'bw': 1}\nb c 2.5\nh1 a loss=1\n"]


def entries():
    return [b"ethernet.dst=02:00:00:00:00:01 idle_timeout=10s do=note weight=2 do=deny\n",
            b"# Note\r\nipv4.protocol=6 ipv6.src=fd00::/8 tcp.dport=<1024 priority=5 do=up\r\n",
            b"ipv4.dst=10.0.0.0/8 group=failover do=send port=1 watch=1 do=send port=0x2\n",
            b"ipv4.ttl=7 hard_timeout=1500ms do=mark mac=02:00:00:00:00:01\n",
            b"entries:\n  - {ipv4.dst: 10.1.0.0/16, do: [{send: {port: 1}}, {send: {port: 2}}]}\n",
            b"- {ipv4.protocol: 17, tcp.dport: 5..9, priority: 1, do: deny}\n"]


def routes():
    return [b"10.1.0.0/16 10.0.0.1\nfd01::/48,fd00::1\n",
            b"\xef\xbb\xbf; IP-ASN32-DAT file\r\n1.0.0.0/24\t15169\r\n",
            b"default via 10.0.0.1 dev eth0 proto dhcp metric 100\nblackhole 10.9.0.0/16\n"
            b"local 127.0.0.1 dev lo table local\n10.2.0.0/16 proto static\n"
            b"\tnexthop via 10.0.0.1 dev eth0 weight 2\n"
            b"\tnexthop via inet6 fe80::1 dev eth1 onlink\n"]


def frames():
    return [*map(bytes, WHOLE.values()), *frames_from(0),
            b"tcp.dport=23 vlan.id=7 ipv4.ttl=1", b"ipv6.src=fd00::1 vxlan.vni=9 mpls.label=0x10"]


def probes():
    """Pairs of a step and its number: deliver (0), wait (6), a link (7), forge (8), damage (1)."""
    settle = bytes([0, 255, 6, 20]) * 6
    return [settle, settle + bytes([6, 130]) * 4 + settle, settle + bytes([25, 0, 25, 1]) + settle,
            bytes([8, 1]) + bytes([0, 9, 6, 9, 1, 30, 0, 255]) * 12]


def programs():
    """The target makes its own."""
    return [b""]


def script(*steps):
    return Script(steps=steps).SerializeToString()


def say(peer, **body):
    return {"peer": peer, "to_controller": body}


def join(peer, is_host):
    """Peers 0 and 1 are switches, and 2 and 3 their hosts."""
    ports = [{"index": index, "number": index, "up": True, "mtu": 1600}
             for index in ((1,) if is_host else (1, 2, 3))]
    identity = hello(f"n{peer}", HOSTS[peer - 2] if is_host else peer + 1, is_host, instance=peer,
                     ports=ports)
    return [say(peer, hello=identity), say(peer, inventory={}), say(peer, ack={"id": 1})]


def cable(*ends):
    """Each end is a peer and a port."""
    def packed(peer, port):
        return struct.pack("!?QBI", peer > 1, HOSTS[peer - 2] if peer > 1 else peer + 1, port, 1)

    report = b"\3\0" + b"".join(packed(*a) + packed(*b) + struct.pack("!I?", 1, False)
                                for a, b in (ends, ends[::-1]))
    return [*(say(peer, port={"index": port, "number": port, "up": True, "mtu": 1600,
                              "role": 2 if other > 1 else 3, "generation": 1})
              for (peer, port), (other, _) in (ends, ends[::-1])),
            say(ends[0][0], message={"topic": "discovery", "data": report})]


def to_controller():
    entry = {"table": "exact", "key": bytes([2, 0, 0, 0, 0, 9]), "choices": [{"action": 1}]}
    network = [step for peer in range(4) for step in join(peer, peer > 1)]
    network += cable((2, 1), (0, 1)) + cable((0, 2), (1, 2)) + cable((3, 1), (1, 1))
    network += [say(peer, host={"addresses": [bytes([10, 0, 0, peer - 1])], "wanted_mtu": 1500})
                for peer in (2, 3)] + [{"wait_ms": 200}]
    questions = [
        [say(peer, ask={"id": 1, "key": frame[:6],
                        "first": {"port": port, "table": table, "frame": frame}}),
         say(peer, packet_in={"port": port, "table": table, "frame": frame})]
        for peer, port, app in ((2, 1, "host"), (0, 3, "edge"))
        for table in tables_that_call(app) for frame in frames_from(0)[:2]]
    return [script(*network, *pair, {"peer": 1, "hang_up": True}, {"wait_ms": 3000})
            for pair in questions] + [
        script(join(0, False)[0], say(0, expired={"entries": [{"entry": entry}]}),
               say(0, inventory={"entries": [entry], "more": True, "flooding_ports": [1]}),
               say(0, inventory={}), say(0, ack={"id": 1, "error": "no"}), {"wait_ms": 2000},
               say(0, counters={"id": 1, "ports": [{"index": 1}]}), say(0, cells={"id": 1}),
               say(0, trace={"id": 1}), {"raw": framed(b"\x12\0")})]


def tables_that_call(name):
    text = (ROOT / f"apps/routing/{name}.yaml").read_text()
    tables = re.findall(r"^  (\w+):\n((?:    .*\n|\n)+)", text, re.MULTILINE)
    return [table for table, body in tables if re.search(r"\b(ask|packet_in)\b", body)]


def to_agent():
    def tell(program=0, **body):
        return {"to_agent": body, "program": program}

    def put(table, key, **rest):
        return {"put": {"table": table, "key": key, "choices": [{"action": 0}], **rest}}

    start = [tell(welcome={"version": 1, "fabric_key": bytes(32)}), tell(1, batch={"id": 1})]
    frame = frames_from(0)[0]
    changes = [put("exact", frame[:6], idle_timeout_ms=100), put("indexed", b"\1"),
               put("prefix", bytes([10, 0, 0, 0]), mask=bytes([255, 0, 0, 0])),
               {"remove": {"table": "exact", "key": bytes(6)}}, {"port": {"index": 1, "floods": 1}}]
    inject = tell(packet_out={"port": 1, "frame": frame, "inject": True})
    discover = b"\1\1\x10" + struct.pack("!II", 1000, 2000)
    return [script(*start, *steps) for steps in (
        *([tell(batch={"id": 2, "changes": [change]}), inject, {"wait_ms": 1500},
           tell(counters_request={"id": 1, "table": "exact"}), tell(inventory_request={})]
          for change in changes),
        [inject, tell(release={"id": 1}), tell(packet_out={"port": 1, "frame": frame})],
        [tell(2, batch={"id": 2, "step": "STEP_PREPARE", "more": True}),
         tell(batch={"id": 2, "step": "STEP_PREPARE"}),
         tell(batch={"id": 3, "step": "STEP_COMMIT"}), inject],
        [tell(cells_request={"id": 1, "name": "seen", "count": 4, "writes": True, "value": 7}),
         tell(cells_request={"id": 2, "name": "seen", "count": 16}),
         tell(trace_request={"id": 3, "port": 1, "frame": frame})],
        [tell(message={"topic": "discovery", "data": discover}), {"wait_ms": 500},
         tell(echo={}), {"raw": framed(b"\x12\0")}])]


def openflow_messages():
    """Pairs of a type and a body."""
    match = struct.pack("!HHII", 1, 12, 0x80000004, 1) + bytes(4)
    flow = struct.pack("!H22xQ16x", 48 + len(match), 1) + match
    return [
        (0, struct.pack("!HHI", 1, 8, 1 << 4)), (1, struct.pack("!HH", 5, 1) + bytes(16)),
        (2, b"echo"), (6, struct.pack("!Q16x", 9)), (11, bytes(40) + match),
        (12, b"\2" + bytes(7) + openflow_port(2, down=True)), (12, bytes(8) + openflow_port(4)),
        *((19, struct.pack("!H6x", kind) + items) for kind, items in (
            (0, struct.pack("800x256s", b"name")), (7, struct.pack("!H2xI", 8, 1)), (1, flow),
            (13, openflow_port(1)), (4, bytes(112)))),
        (21, b""),
        *((10, struct.pack("!IH10x", 2**32 - 1, len(frame)) + match + bytes(2) + frame)
          for frame in frames_from(0) + frames_from(1))]


def openflow():
    return [struct.pack("!BBHI", 4, kind, 8 + len(body), 1) + body
            for kind, body in openflow_messages()]


def from_switch():
    def steps(peer, *kinds):
        return [{"peer": peer, "openflow": {"type": kind, "body": body}}
                for wanted in kinds for kind, body in openflow_messages() if kind == wanted]

    return [script(*steps(3, 0, 6, 19, 21, 10)),
            script(*steps(0, 10), *steps(1, 10), {"wait_ms": 1500}, {"hang_up": True}),
            script(*steps(0, 10, 21, 11, 12, 1, 2, 19))]


if __name__ == "__main__":
    for source in sorted(ROOT.glob("tests/fuzz/*.c")):
        folder = Path(sys.argv[1], source.stem)
        folder.mkdir(parents=True)
        for number, seed in enumerate(globals()[source.stem]()):
            (folder / str(number)).write_bytes(seed)
