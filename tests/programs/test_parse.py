"""`epcctl parse` against tshark, on public captures and on hard frames."""

import json
import struct
import subprocess

import pytest
from peers import ROOT, run
from scapy.contrib.geneve import GENEVE
from scapy.contrib.mpls import MPLS
from scapy.layers.inet import ICMP, IP, TCP, UDP, IPOption_NOP, IPOption_Router_Alert
from scapy.layers.inet6 import (ICMPv6DestUnreach, ICMPv6ND_Redirect, ICMPv6NDOptDstLLAddr,
                                ICMPv6NDOptRedirectedHdr, ICMPv6PacketTooBig, IPv6,
                                IPv6ExtHdrDestOpt, IPv6ExtHdrFragment, IPv6ExtHdrHopByHop,
                                IPv6ExtHdrRouting, PadN)
from scapy.layers.l2 import GRE, LLC, SNAP, Dot1AD, Dot1Q, Dot3, Ether
from scapy.layers.vxlan import VXLAN
from scapy.packet import Raw

CAPTURES = ROOT.parent / "shared" / "data" / "captures"
FIELDS = {"ethernet.dst": "eth.dst", "ethernet.src": "eth.src", "vlan.id": "vlan.id",
          "mpls.label": "mpls.label", "ipv4.src": "ip.src", "ipv4.dst": "ip.dst",
          "ipv4.ttl": "ip.ttl", "ipv6.src": "ipv6.src", "ipv6.dst": "ipv6.dst",
          "tcp.sport": "tcp.srcport", "tcp.dport": "tcp.dstport", "udp.sport": "udp.srcport",
          "udp.dport": "udp.dstport", "vxlan.vni": "vxlan.vni"}
ADDRESSES = {"dst": "02:11:22:33:44:0b", "src": "02:11:22:33:44:0a"}
E = Ether(**ADDRESSES)
V4 = IP(src="10.0.0.1", dst="10.0.0.2", ttl=9)
V6 = IPv6(src="fd00::1", dst="fd00::2")
T = TCP(sport=40001, dport=40002) / b"data"
U = UDP(sport=40003, dport=40004) / b"data"


def typed(ethertype):
    return Ether(**ADDRESSES, type=ethertype)


def ip(**fields):
    return IP(src="10.1.0.1", dst="10.1.0.2", **fields)


def ip6(**fields):
    return IPv6(src="fd01::1", dst="fd01::2", **fields)


def to(port):
    return UDP(sport=50000, dport=port)


def label(number, bottom=0):
    return Raw(bytes(MPLS(label=number, s=bottom)))


def ah(protocol):
    return Raw(bytes([protocol, 4]) + bytes(22))


def nested(depth):
    if not depth:
        return E / V6 / T
    return E / V4 / to(4789) / VXLAN(flags=8, vni=depth) / nested(depth - 1)


WHOLE = {
    "tags": E / Dot1AD(vlan=1) / Dot1Q(vlan=2) / Dot1Q(vlan=3) / V4 / T,
    "many tags": Raw(bytes(typed(0x8100)) + b"\x00\x05\x81\x00" * 6 + b"\x00\x06\x08\x00") / V4 / U,
    "old qinq": typed(0x9100) / Dot1Q(vlan=2) / Dot1Q(vlan=3) / V4 / U,
    "snap": Dot3(**ADDRESSES) / LLC() / SNAP() / V4 / U,
    "snap of a vendor": Dot3(**ADDRESSES) / LLC() / SNAP(OUI=0x123456, code=0x800) / V4 / U,
    "snap behind a tag": E / Dot1Q(vlan=4, type=40) / LLC() / SNAP() / V4 / U,
    "ip in llc": Dot3(**ADDRESSES) / LLC(dsap=6, ssap=6, ctrl=3) / V4 / U,
    "labels": typed(0x8847) / label(100) / label(200) / label(300, 1) / V6 / T,
    "many labels": typed(0x8848) / (bytes(label(77)) * 20) / label(78, 1) / V4 / T,
    "explicit null": typed(0x8847) / label(0, 1) / V4 / T,
    "pseudowire": typed(0x8847) / label(100, 1) / bytes(4) / E / Dot1Q(vlan=7) / V4 / U,
    "bare pseudowire": (typed(0x8847) / label(100, 1)
                        / Ether(dst="00:50:56:00:00:01", src="00:00:0c:00:00:02") / V4 / U),
    "mpls in udp": E / V4 / to(6635) / label(100, 1) / V4 / U,
    "mpls in ip": E / ip(proto=137) / label(100, 1) / V4 / U,
    "mpls in gre": E / V4 / GRE(proto=0x8847) / label(100, 1) / V4 / U,
    "ip options": E / ip(options=[IPOption_NOP(), IPOption_Router_Alert()]) / T,
    "ip in ip": E / ip() / V4 / ip6() / V6 / ip() / U,
    "gre": E / V4 / GRE(chksum_present=1, key_present=1, seqnum_present=1) / V6 / T,
    "gre bridge": E / V6 / GRE(key_present=1, proto=0x6558) / E / V4 / T,
    "gre in udp": E / V4 / to(4754) / GRE() / V4 / T,
    "vxlan": nested(1),
    "deep vxlan": nested(14),
    "vxlan from its port": E / V4 / UDP(sport=4789, dport=50000) / VXLAN(flags=8) / E / V4 / T,
    "vxlan with odd flags": E / V4 / to(4789) / b"\x0c\0\0\x01\0\0\x07\0" / E / V4 / T,
    "gpe": E / V4 / to(4790) / b"\x0c\0\0\x01\0\0\x07\0" / V4 / T,
    "gpe ethernet": E / V4 / to(4790) / b"\x0c\0\0\x03\0\0\x07\0" / E / V6 / T,
    "gpe without its flag": E / V4 / to(4790) / b"\x08\0\0\x02\0\0\x07\0" / V6 / T,
    "geneve": E / V6 / to(6081) / GENEVE(proto=0x800) / V4 / T,
    "geneve options": E / V4 / to(6081) / b"\2\0\x65\x58\0\0\7\0\1\2\3\1abcd" / E / V4 / U,
    "extensions": (E / V6 / IPv6ExtHdrHopByHop() / IPv6ExtHdrFragment(m=1) / IPv6ExtHdrDestOpt()
                   / IPv6ExtHdrRouting() / IPv6ExtHdrDestOpt() / U),
    "long extension": E / V6 / IPv6ExtHdrDestOpt(options=[PadN(optdata=bytes(250))] * 2) / T,
    "ethernet in ipv6": E / ip6(nh=143) / E / V4 / T,
    "ah": E / ip(proto=51) / ah(6) / T,
    "ah tunnel": E / ip6(nh=51) / ah(4) / V4 / U,
    "first fragment": E / ip(flags="MF") / UDP(sport=1, dport=40000, len=3000) / bytes(16),
    "first tcp fragment": E / ip(flags="MF") / T,
    "later fragment": E / ip(frag=3) / T,
    "later ipv6 fragment": E / V6 / IPv6ExtHdrFragment(offset=3) / U,
    "quoted": E / V4 / ICMP(type=11) / bytes(ip() / T)[:28],
    "quoted tunnel": E / V4 / ICMP(type=3) / ip() / GRE() / V6 / U,
    "echo": E / V4 / ICMP(type=8) / ip() / U,
    "quoted ipv6": E / V6 / ICMPv6DestUnreach() / ip6() / IPv6ExtHdrDestOpt() / U,
    "too big": E / V6 / ICMPv6PacketTooBig() / bytes(ip6(plen=1400) / T)[:48],
    "redirect": (E / V6 / ICMPv6ND_Redirect() / ICMPv6NDOptDstLLAddr()
                 / ICMPv6NDOptRedirectedHdr(pkt=ip6() / U / b"more")),
    "trill": typed(0x22f3) / b"\0\x45\0\1\0\2abcd" / E / Dot1Q(vlan=9) / V4 / U,
    "fabricpath": typed(0x8903) / b"\0\x60" / E / Dot1Q(vlan=9) / V4 / U,
    "padding": E / ip(proto=6, len=20) / T,
    "ipv6 padding": E / ip6(nh=17, plen=4) / U,
    "udp padding": E / V4 / UDP(sport=50000, dport=4789, len=8) / VXLAN(flags=8) / E,
    "udp too short": E / V4 / UDP(sport=50000, dport=4789, len=5) / VXLAN(flags=8) / E,
    "udp of length 0": E / V4 / UDP(sport=50000, dport=40000, len=0),
    "offloaded": E / ip(len=0) / T,
    "too long": E / ip(len=999) / T,
    "length below the header": E / ip(len=19) / T,
    "header too short": E / ip(ihl=4) / T,
    "wrong version": E / ip(version=5) / T,
    "wrong ipv6 version": E / ip6(version=5) / T,
    "tcp header too short": E / V4 / TCP(sport=40001, dport=40002, dataofs=3),
    "mapped address": E / IPv6(src="::ffff:1.2.3.4", dst="1:0:2:3:4:5:6:7") / U,
}


def write_capture(path, frames):
    """Each frame is its bytes and its length on the wire."""
    records = [struct.pack("<4I", 0, 0, len(data), length) + data for data, length in frames]
    path.write_bytes(struct.pack("<IHH4I", 0xa1b2c3d4, 2, 4, 0, 0, 65535, 1) + b"".join(records))
    return path


def parse(*arguments):
    return run("epcctl", "parse", *arguments)


def differences(path, names=None):
    options = ["ip.defragment", "ipv6.defragment", "tcp.desegment_tcp_streams"]
    command = ["tshark", "-n", "-r", path, "-T", "fields"]
    command += [f"-o{option}:FALSE" for option in options] + [f"-e{f}" for f in FIELDS.values()]
    theirs = subprocess.run(command, capture_output=True, text=True, check=True).stdout.splitlines()
    ours = parse(path, "--fields", ",".join(FIELDS)).stdout.splitlines()
    assert len(ours) == len(theirs) > 0
    return [(names[number] if names else number + 1, field, a, b)
            for number, lines in enumerate(zip(ours, theirs))
            for field, a, b in zip(FIELDS, *(line.split("\t") for line in lines), strict=True)
            if a != b]


def test_hard_frames_read_as_in_tshark(tmp_path):
    frames = [(bytes(frame), len(frame)) for frame in WHOLE.values()]
    assert differences(write_capture(tmp_path / "a.pcap", frames), list(WHOLE)) == []


def test_frames_cut_at_a_snap_length_read_as_in_tshark(tmp_path):
    cuts = [(name, size) for name in ("tags", "labels", "vxlan", "gre", "quoted ipv6", "snap")
            for size in range(14, len(WHOLE[name]))]
    frames = [(bytes(WHOLE[name])[:size], len(WHOLE[name])) for name, size in cuts]
    assert differences(write_capture(tmp_path / "a.pcap", frames), cuts) == []


@pytest.mark.skipif(not CAPTURES.is_dir(), reason="the public captures are absent")
def test_public_captures_read_as_in_tshark():
    paths = [path for path in CAPTURES.glob("*/*.pcap*") if path.name != "mpls-traceroute.pcap"]
    assert len(paths) >= 20
    wrong = {path.name: found for path in paths if (found := differences(path))}
    # NSH and PPP are not stock headers, so only tshark finds what lies behind them.
    for name, frame in ("nsh.pcap", 1), ("GrePackets.pcap", 6):
        assert all(number == frame and theirs.startswith(ours)
                   for number, _, ours, theirs in wrong.pop(name))
    # Under a source route, tshark shows the final destination in place of the header's own.
    assert wrong == {"ipv4-options.pcap": [(number, "ipv4.dst", "10.0.0.138", "0.0.0.0")
                                           for number in (6, 7)]}


@pytest.mark.parametrize("order", "<>")
def test_interfaces_may_have_different_snap_lengths(tmp_path, order):
    def block(kind, layout, *values):
        body = struct.pack(order + layout, *values)
        size = struct.pack(order + "I", len(body) + 12)
        return struct.pack(order + "I", kind) + size + body + size

    capture = tmp_path / "merged.pcapng"
    capture.write_bytes(block(0x0a0d0d0a, "IHHq", 0x1a2b3c4d, 1, 0, -1)
                        + block(1, "HHI", 1, 0, 100) + block(1, "HHI", 1, 0, 65535)
                        + block(6, "5I36s", 1, 0, 0, 34, 34, bytes(E / V4)))
    assert parse(capture, "--fields", "ipv4.ttl").stdout == "9\n"


def test_frame_behind_labels_and_a_tunnel(tmp_path):
    frame = bytes(typed(0x88b5) / bytes.fromhex("0001 0000 1212 0200 0800 0007") / V4)
    capture = write_capture(tmp_path / "a.pcap", [(frame, len(frame))])
    result = parse(capture, "--fields", "pofsr.hops,tunnel.tenant,ipv4.ttl", "--pipeline",
                   ROOT / "examples/tunnel.yaml")
    assert result.stdout == "1\t7\t9\n"


def test_own_header_in_json(tmp_path):
    pipeline = tmp_path / "own.yaml"
    pipeline.write_text("headers: {own: {after: {ethertype: 0x1234}, length: 4,\n"
                        "  fields: {kind: 3, id: 13 hex, stops: 2 x 8}}}\n")
    capture = write_capture(tmp_path / "a.pcap", [(bytes(typed(0x1234) / b"\x40\x07\1\2"), 18)])
    result = parse(capture, "--json", "--fields=own.kind,own.id,own.stops,tcp.dport", "--pipeline",
                   pipeline)
    assert json.loads(result.stdout) == {"frames": [
        {"own.kind": ["2"], "own.id": ["0x0007"], "own.stops": ["1", "2"], "tcp.dport": []}]}


@pytest.mark.parametrize("damage, fields, cause", [
    (lambda data: data[:20] + b"\x09\0\0\0" + data[24:], "ipv4.src", "link type is PPP"),
    (lambda data: data[:-3], "ipv4.src", "after 0 frames: truncated"),
    (lambda data: b"hello, world", "ipv4.src", "not an uncompressed pcap"),
    (bytes, "ipv4.scr", "did you mean 'src'?"),
    (bytes, "ip4.src", "did you mean 'ipv4'?"),
    (bytes, "tcp", "is not HEADER.FIELD"),
])
def test_bad_input_is_explained(tmp_path, damage, fields, cause):
    capture = write_capture(tmp_path / "a.pcap", [(bytes(E), 14)])
    capture.write_bytes(damage(capture.read_bytes()))
    result = parse(capture, "--fields", fields)
    assert result.returncode == 1 and cause in result.stderr
