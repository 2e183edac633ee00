"""The programs started one by one on ordinary interfaces, with no lab and no Mininet."""

import json

import pytest

from epclab.api import Api
from epclab.programs import program
from epclab.ready import Expectation
from support import cables, copy_by_tcp, eventually, run

PORT = 6700
NO_OFFLOADS = "tx off tso off gso off gro off".split()


def make_certificates(folder):
    made = run(program("epcctl"), "cert", folder, "--switch", "s1", "--host", "h1", "--host", "h2")
    assert made.returncode == 0, made.stderr
    return folder


def expire(folder, name):
    """Signs a certificate again, so that it ended yesterday."""
    for arguments in (f"-x509toreq -in {name}.pem -key {name}.key -out request",
                      f"-req -in request -CA ca.pem -CAkey ca.key -days -1 -out {name}.pem"):
        run("openssl", "x509", "-copy_extensions", "copy", *arguments.split(), cwd=folder,
            check=True)


def start_controller(net, certificates, address="127.0.0.1"):
    return net.start("s1", "epc-controller", "--run-dir", net.folder, "--certs", certificates,
                     "--listen", f"{address}:{PORT}")


@pytest.mark.parametrize("fault, cause", [("foreign agent", "CA"), ("foreign controller", "CA"),
                                          ("s1", "expired"), ("controller", "expired")])
def test_f13_both_ends_name_what_is_wrong_with_a_certificate(by_hand, datapath, fault, cause):
    ours = theirs = make_certificates(by_hand.folder / "ours")
    if cause == "expired":
        expire(ours, fault)
    else:
        theirs = make_certificates(by_hand.folder / "theirs")
        if fault == "foreign agent":  # It trusts the controller, but not the other way round.
            (theirs / "ca.pem").write_bytes((ours / "ca.pem").read_bytes())
    controller = start_controller(by_hand, ours)
    agent = by_hand.start("s1", "epc-agent", "--controller", f"127.0.0.1:{PORT}", "--name", "s1",
                          "--certs", theirs, "--datapath", datapath)
    agent.says(cause)
    controller.says(cause)
    assert Api(by_hand.folder).get("topology")["switches"] == []


def start_three_nodes(net, datapath):
    """A switch with the ports data1 and data2, and a host behind each, managed over TLS."""
    certificates = make_certificates(net.folder / "certs")
    common = ["--certs", certificates, "--datapath", datapath]
    start_controller(net, certificates, "0.0.0.0")
    nodes = {"s1": net.start("s1", "epc-agent", "--controller", f"127.0.0.1:{PORT}", "--name", "s1",
                             "--port", "data1=1", "--port", "data2=2", *common)}
    for n in (1, 2):
        net.cable("s1", f"h{n}", f"manage{n}", subnet=f"192.168.{n}")
        nodes[f"h{n}"] = net.start(f"h{n}", "epc-host", "--controller", f"192.168.{n}.1:{PORT}",
                                   "--name", f"h{n}", "--iface", f"data{n}", *common)
    expected = Expectation(set(nodes), {"h1": "10.0.0.1", "h2": "10.0.0.2"},
                           set(cables("h1:0 s1:1", "h2:0 s1:2")))
    eventually(lambda: expected.is_met(Api(net.folder)), "the network")
    return nodes


def test_f14_tcp_works_over_tls_managed_links_capped_at_1500(by_hand, datapath):
    by_hand.cable("s1", "h1", "under1")
    by_hand.cable("s1", "h2", "under2", mtu=1550, subnet="172.16.0")
    # Neither kind of device can have more than the one under it allows.
    for node in ("s1", "h1"):
        by_hand.ip(node, "link add name data1 link under1 up type macvlan mode passthru")
    for node, remote in (("s1", "172.16.0.2"), ("h2", "172.16.0.1")):
        by_hand.ip(node, f"link add name data2 up type vxlan id 7 remote {remote} dstport 4789 "
                   "dev under2")
    for n in (1, 2):
        by_hand.ip(f"h{n}", f"address add 10.0.0.{n}/24 dev data{n}")
        for node in ("s1", f"h{n}"):
            for device in (f"under{n}", f"data{n}"):
                by_hand.run(node, "ethtool", "-K", device, *NO_OFFLOADS)

    nodes = start_three_nodes(by_hand, datapath)
    for n in (1, 2):
        nodes[f"h{n}"].says("warning", "MTU")
        mtu = int(by_hand.run(f"h{n}", "cat", f"/sys/class/net/data{n}/mtu"))
        assert 1400 <= mtu < 1500
    by_hand.run("h1", "ping", "-c1", "-W5", "-M", "do", "-s", str(mtu - 28), "10.0.0.2")
    copy_by_tcp(by_hand, "h1", "h2", "10.0.0.2", 10)
    copy_by_tcp(by_hand, "h2", "h1", "10.0.0.1", 10)


def test_a_late_notice_of_a_hosts_start_costs_no_link(by_hand, datapath):
    """Linux reports the carrier of a veth at most once a second if both ends have one ifindex."""
    certificates = make_certificates(by_hand.folder / "certs")
    common = ["--certs", certificates, "--datapath", datapath]
    api = Api(by_hand.folder)
    by_hand.cable("s1", "h1", "data")
    by_hand.cable("s1", "h1", "manage", subnet="192.168.1")
    start_controller(by_hand, certificates, "0.0.0.0")
    by_hand.start("s1", "epc-agent", "--controller", f"127.0.0.1:{PORT}", "--name", "s1",
                  "--port", "data=1", *common).says("connected")
    host = by_hand.start("h1", "epc-host", "--controller", f"192.168.1.1:{PORT}", "--name", "h1",
                         "--iface", "data", *common)
    expected = Expectation({"s1", "h1"}, cables=set(cables("h1:0 s1:1")))
    eventually(lambda: expected.is_met(api), "the link")

    # This makes the switch look at its port, and shows when it has.
    by_hand.ip("s1", "link set dev data mtu 1400")
    host.says("MTU", "lowered")
    assert api.get("stats")["events"]["link_down"] == 0


def configuration(net, node, device):
    """What --detach must put back."""
    links = json.loads(net.run(node, "ip", "-j", "-d", "address"))
    (link,) = (link for link in links if link["ifname"] == device)
    return {
        "devices": sorted(each["ifname"] for each in links if "manage" not in each["ifname"]),
        "link": [link[key] for key in ("ifindex", "address", "mtu", "promiscuity")],
        "addresses": sorted(info["local"] for info in link["addr_info"]),
        "routes": net.run(node, "ip", "route", "show", "dev", device).replace("linkdown ", ""),
        "filters": net.run(node, "tc", "filter", "show", "dev", device, "ingress"),
    }


def test_detach_puts_the_interfaces_back_after_a_crash(by_hand, datapath):
    for n in (1, 2):
        by_hand.cable("s1", f"h{n}", f"data{n}")
        by_hand.ip(f"h{n}", f"address add 10.0.0.{n}/24 dev data{n}",
                   f"route add 10.7.0.0/16 via 10.0.0.99 dev data{n}")
    for node in ("h1", "s1"):
        eventually(lambda: "fe80" in by_hand.run(node, "ip", "address", "show", "data1"), "IPv6")
    before = {node: configuration(by_hand, node, "data1") for node in ("h1", "s1")}
    nodes = start_three_nodes(by_hand, datapath)
    by_hand.run("h1", "ping", "-c1", "-W5", "10.0.0.2")
    assert configuration(by_hand, "h1", "data1")["routes"] == before["h1"]["routes"]

    for node in before:
        nodes[node].process.kill()
        nodes[node].process.wait()
        by_hand.run(node, *nodes[node].process.args, "--detach")
    for node in before:
        try:
            eventually(lambda: configuration(by_hand, node, "data1") == before[node], node)
        finally:
            assert configuration(by_hand, node, "data1") == before[node]
