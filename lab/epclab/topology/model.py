"""A topology as plain data, and the builder through which every generator and reader makes one.

The builder holds all the rules, so that they are the same for every format. Each call says where
in the input it comes from, and an error begins with that place.
"""

import itertools
import re
from collections import defaultdict
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from ipaddress import IPv4Address, IPv4Interface, IPv6Address, IPv6Interface
from typing import NamedTuple

from ..errors import LabError, warn
from ..shaping import Shape

MAX_NODES = 4096
MAX_SIMULATED_NODES = 131072  # The controller's own limit.
MAX_NAME_BYTES = 64
MAX_PORTS = 255
MAX_PORT_NUMBER = 0xFFFFFF00
MAX_WEIGHT = 65535
MAX_WEIGHT_SCALE = 1e12
MAX_DPID = 2**64 - 1
FIRST_SWITCH_PORT = 1
FIRST_HOST_PORT = 0
HOST_NETWORK = IPv4Address("10.0.0.0")
HOST_PREFIX = 8
MAC_BASE = 0x020000000000
MAX_NAME_NUMBER = 2**24 - 2


class Wishes(NamedTuple):
    """What the command line says of a topology, beside its SPEC."""

    seed: int = 0
    max_nodes: int = MAX_NODES
    hosts_per_switch: int | None = None


class End(NamedTuple):
    node: str
    port: int


class Link(NamedTuple):
    a: End
    b: End
    shape: Shape
    weight: int = 1


class Host(NamedTuple):
    ip: IPv4Interface
    mac: str
    gateway: IPv4Address | None = None
    ip6: IPv6Interface | None = None
    gateway6: IPv6Address | None = None


class Routing(NamedTuple):
    """What a host has only if it is given."""

    gateway: IPv4Address | None = None
    ip6: IPv6Interface | None = None
    gateway6: IPv6Address | None = None


@dataclass(frozen=True)
class Topology:
    switches: dict[str, int]  # Each one's dpid.
    hosts: dict[str, Host]
    links: list[Link]


def refuse(where: str, message: str) -> LabError:
    return LabError(f"{where}: {message}", "bad_topology")


def _mac(number: int) -> str:
    return (MAC_BASE + number).to_bytes(6, "big").hex(":")


def _number(names: Iterable[str], is_taken: Callable[[int], bool]) -> dict[str, int]:
    """Gives s7 or h7 the number 7 where that is free, and the others the lowest free numbers."""
    numbers: dict[str, int] = {}
    used = {0}
    others = []
    for name in names:
        match = re.fullmatch(r"[A-Za-z]+([0-9]+)", name)
        number = int(match[1]) if match else 0
        if number in used or number > MAX_NAME_NUMBER or is_taken(number):
            others.append(name)
        else:
            numbers[name] = number
            used.add(number)
    free = (n for n in itertools.count(1) if n not in used and not is_taken(n))
    return numbers | dict(zip(others, free))


def _whole_weights(weights: list[float | None]) -> list[int]:
    """The controller's weights are whole and bounded, so others are scaled by a power of ten."""
    numbers = [1.0 if weight is None else weight for weight in weights]
    highest, scale = max(numbers, default=1), 1.0
    while highest * scale > MAX_WEIGHT:
        scale /= 10
    while scale < MAX_WEIGHT_SCALE and highest * scale * 10 <= MAX_WEIGHT and any(
            round(number * scale, 6) % 1 or number * scale < 0.5 for number in numbers):
        scale *= 10
    return [max(1, round(min(number * scale, MAX_WEIGHT))) for number in numbers]


class Builder:
    """Collects nodes, then links; `finish` chooses whatever numbers were left open."""

    def __init__(self, source: str, wishes: Wishes = Wishes()) -> None:
        self._source = source
        self._max_nodes = wishes.max_nodes
        self._hosts_per_switch = wishes.hosts_per_switch
        self._places: dict[str, str] = {}
        self._switches: dict[str, int | None] = {}
        self._hosts: dict[str, tuple[IPv4Interface | None, str | None]] = {}
        self._routing: dict[str, Routing] = {}
        self._owners: dict[tuple[str, object], str] = {}
        self._links: list[tuple[tuple[str, int | None], tuple[str, int | None], Shape]] = []
        self._weights: list[float | None] = []
        self._degrees: dict[str, int] = defaultdict(int)
        self._port_places: dict[End, str] = {}

    def __contains__(self, name: str) -> bool:
        return name in self._places

    def add_switch(self, name: str, dpid: int | None = None, where: str = "") -> None:
        where = self._add_node(name, where)
        if dpid is not None:
            if not 1 <= dpid <= MAX_DPID:
                raise refuse(where, f"{name}'s dpid must be from 1 to {MAX_DPID:#x}")
            self._claim("dpid", f"{dpid:016x}", name, where)
        self._switches[name] = dpid

    def add_host(self, name: str, ip: IPv4Interface | None = None, mac: str | None = None,
                 where: str = "", routing: Routing = Routing()) -> None:
        where = self._add_node(name, where)
        for key, own, gateway in (("ip", ip, routing.gateway),
                                  ("ip6", routing.ip6, routing.gateway6)):
            if gateway and not own:
                raise refuse(where, f"{name} has a gateway, and so needs an `{key}`")
            if gateway and own and (gateway == own.ip or not (
                    gateway in own.network or gateway.version == 6 and gateway.is_link_local)):
                raise refuse(where, f"{name}'s gateway {gateway} must be another address in "
                             f"{own.network}")
        if routing.ip6:
            self._claim("address", routing.ip6.ip, name, where)
        self._routing[name] = routing
        if ip:
            self._claim("address", ip.ip, name, where)
        if mac:
            self._claim("MAC address", mac, name, where)
        self._hosts[name] = (ip, mac)

    def add_link(self, a: str, b: str, ports: tuple[int | None, int | None] = (None, None),
                 shape: Shape = Shape(), where: str = "", weight: float | None = None) -> None:
        where = where or self._source
        self._add_port(a, ports[0], where)
        self._add_port(b, ports[1], where)
        if a in self._hosts and b in self._hosts:
            raise refuse(where, f"{a} and {b} are both hosts; put a switch between them")
        self._links.append(((a, ports[0]), (b, ports[1]), shape))
        self._weights.append(weight)

    def finish(self, hosts_per_switch: int = 0) -> Topology:
        """A network with no hosts gets that many on each switch, unless the user has said."""
        if not self._switches:
            raise refuse(self._source, "there is no switch; a network needs at least one")
        if not self._hosts:
            self._add_hosts(hosts_per_switch if self._hosts_per_switch is None
                            else self._hosts_per_switch)
        elif self._hosts_per_switch is not None:
            warn(f"{self._source} has hosts of its own, so --hosts-per-switch adds none")
        for name in self._hosts:
            if not self._degrees[name]:
                raise refuse(self._places[name], f"host {name} has no link; add one, or remove it")
        return Topology(self._finished_switches(), self._finished_hosts(), self._finished_links())

    def _add_hosts(self, each: int) -> None:
        names = (name for number in itertools.count(1) if (name := f"h{number}") not in self)
        for switch in self._switches:
            for host in itertools.islice(names, each):
                self.add_host(host)
                self.add_link(host, switch, where=self._places[switch])

    def _add_node(self, name: str, where: str) -> str:
        where = where or self._source
        if len(self._places) == self._max_nodes:
            raise refuse(where, f"a lab holds at most {self._max_nodes} nodes; use a smaller "
                         "network" + ", or --net sim" * (self._max_nodes < MAX_SIMULATED_NODES))
        if not name.isprintable() or not 1 <= len(name.encode()) <= MAX_NAME_BYTES:
            raise refuse(where, f"{name!r} cannot name a node; use 1 to {MAX_NAME_BYTES} bytes "
                         "of printable text")
        if name == "controller":
            raise refuse(where, "the name 'controller' is the controller's; choose another")
        if name in self:
            raise refuse(where, f"{name} is already defined at {self._places[name]}; rename one")
        self._places[name] = where
        return where

    def _claim(self, kind: str, value: object, name: str, where: str) -> None:
        owner = self._owners.setdefault((kind, value), name)
        if owner != name:
            raise refuse(where, f"{name} and {owner} both have the {kind} {value}; change one")

    def _first_port(self, name: str) -> int:
        return FIRST_HOST_PORT if name in self._hosts else FIRST_SWITCH_PORT

    def _add_port(self, name: str, port: int | None, where: str) -> None:
        if name not in self:
            raise refuse(where, f"there is no node '{name}'; add it to the switches or the hosts")
        self._degrees[name] += 1
        if self._degrees[name] > MAX_PORTS:
            raise refuse(where, f"{name} has more than {MAX_PORTS} ports; give it fewer links")
        if port is None:
            return
        if not self._first_port(name) <= port <= MAX_PORT_NUMBER:
            raise refuse(where, f"{name} cannot have a port {port}; use "
                         f"{self._first_port(name)} to {MAX_PORT_NUMBER}")
        if End(name, port) in self._port_places:
            raise refuse(where, f"port {port} of {name} is used twice, first at "
                         f"{self._port_places[End(name, port)]}; choose another")
        self._port_places[End(name, port)] = where

    def _finished_switches(self) -> dict[str, int]:
        numbers = _number((name for name, dpid in self._switches.items() if dpid is None),
                          lambda n: ("dpid", f"{n:016x}") in self._owners)
        return {name: dpid or numbers[name] for name, dpid in self._switches.items()}

    def _finished_hosts(self) -> dict[str, Host]:
        ips = _number((name for name, (ip, _) in self._hosts.items() if not ip),
                      lambda n: ("address", HOST_NETWORK + n) in self._owners)
        macs = _number((name for name, (_, mac) in self._hosts.items() if not mac),
                       lambda n: ("MAC address", _mac(n)) in self._owners)
        return {name: Host(ip or IPv4Interface((HOST_NETWORK + ips[name], HOST_PREFIX)),
                           mac or _mac(macs[name]), *self._routing[name])
                for name, (ip, mac) in self._hosts.items()}

    def _finished_links(self) -> list[Link]:
        counters = {name: itertools.count(self._first_port(name)) for name in self._places}

        def end(name: str, port: int | None) -> End:
            if port is not None:
                return End(name, port)
            return next(End(name, n) for n in counters[name]
                        if End(name, n) not in self._port_places)

        return [Link(end(*a), end(*b), shape, weight)
                for (a, b, shape), weight in zip(self._links, _whole_weights(self._weights))]
