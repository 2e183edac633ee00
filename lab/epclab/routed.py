"""What the lab adds for the router app: gateways for the hosts, and those addresses for the ports
that they lead to."""

from collections import defaultdict
from dataclasses import replace
from ipaddress import IPv4Address, IPv6Address, IPv6Interface

from .topology.model import HOST_NETWORK, HOST_PREFIX, End, Host, Topology

# The addresses that the app gives a router as a whole: these, plus its dpid.
ROUTER_BASE = IPv4Address("10.255.0.0")
ROUTER_BASE6 = IPv6Address("fd00::ffff:0")
MAX_ROUTER_NUMBER = 65534
HOST_NETWORK6 = IPv6Address("fd00::")


def _uplinks(network: Topology) -> dict[str, End]:
    """The switch's port at each host's first one."""
    ends = sorted((near, far) for link in network.links
                  for near, far in ((link.a, link.b), (link.b, link.a)))
    return {near.node: far for near, far in reversed(ends) if near.node in network.hosts}


def gateway_settings(network: Topology) -> list[str]:
    """The controller's arguments that give each gateway to its host's switch, unless a host has it.
    """
    taken = {ip.ip for host in network.hosts.values() for ip in (host.ip, host.ip6) if ip}
    addresses = defaultdict(list)
    for name, port in _uplinks(network).items():
        host = network.hosts[name]
        for ip, gateway in ((host.ip, host.gateway), (host.ip6, host.gateway6)):
            if ip and gateway and gateway not in taken:
                addresses[port].append(f"{gateway}/{ip.network.prefixlen}")
    return [word for port, own in addresses.items()
            for word in ("--set", f"router.{port.node}.{port.port}={' '.join(own)}")]


def with_default_gateways(network: Topology) -> Topology:
    """Hosts in the lab's own subnet get their switch as the gateway, and an IPv6 address."""
    uplinks = _uplinks(network)

    def complete(name: str, host: Host) -> Host:
        dpid = network.switches[uplinks[name].node]
        subnet = host.ip.network
        if (host.gateway or host.ip6 or dpid > MAX_ROUTER_NUMBER
                or (subnet.network_address, subnet.prefixlen) != (HOST_NETWORK, HOST_PREFIX)):
            return host
        number = int(host.ip.ip) - int(HOST_NETWORK)
        return host._replace(gateway=ROUTER_BASE + dpid, gateway6=ROUTER_BASE6 + dpid,
                             ip6=IPv6Interface((HOST_NETWORK6 + number, 64)))

    return replace(network, hosts={name: complete(name, host)
                                   for name, host in network.hosts.items()})
