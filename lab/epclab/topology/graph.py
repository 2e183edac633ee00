"""A graph as other tools save it, and how it becomes a network.

Each reader only collects nodes and edges with their attributes. What those mean is decided here,
so that it is the same for every format.
"""

import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from functools import partial
from ipaddress import IPv4Address, IPv4Interface, IPv4Network
from typing import Any, NamedTuple, TypeVar

from ..errors import warn
from ..shaping import Shape
from .model import (HOST_NETWORK, HOST_PREFIX, MAX_NAME_BYTES, Builder, Routing, Topology, Wishes,
                    refuse)
from .values import parse_dpid, parse_ip, parse_mac, parse_port, parse_weight

Value = TypeVar("Value")

# The attributes that mean something, in lower case and without spaces, dashes or underscores.
_ALIASES = {
    "label": ("label", "name"), "kind": ("kind", "type", "role", "nodetype"),
    "ip": ("ip",), "mac": ("mac",), "dpid": ("dpid",), "gateway": ("gateway",),
    "bw": ("bw", "bandwidth", "capacity", "mbps"), "bits": ("linkspeedraw", "bps"),
    "delay": ("delay", "latency"), "loss": ("loss",),
    "queue": ("queue", "maxqueuesize", "queuelength"), "weight": ("weight", "cost", "metric"),
    "source_port": ("sourceport", "srcport", "port1", "aport"),
    "target_port": ("targetport", "dstport", "port2", "bport"),
}
_UNITS = {"bw": tuple(prefix + unit for prefix in ("", "k", "m", "g")
                      for unit in ("bps", "bit", "bit/s", "b/s")),
          "delay": ("us", "µs", "μs", "ms", "s"), "loss": ("%",)}
# Each spelling's meaning, and the unit that it names, as in "Delay (ms)".
_MEANINGS = {alias + unit: (meaning, unit) for meaning, aliases in _ALIASES.items()
             for alias in aliases for unit in ("", *_UNITS.get(meaning, ()))}
_NUMBER = r"[0-9.]+([eE][-+]?[0-9]+)?"
_MISSING = ("", "nan", "na", "n/a", "none", "null")  # As igraph, R and pandas write no value.


def plain(key: object) -> str:
    """An attribute's name without what varies in its spelling."""
    return re.sub(r"[\s_()\[\]-]", "", str(key).lower())


def is_known(key: str) -> bool:
    return plain(key) in _MEANINGS


def is_nearly_known(key: str) -> bool:
    return not is_known(key) and plain(key).startswith(
        tuple(alias for meaning in _UNITS for alias in _ALIASES[meaning]))


class Item(NamedTuple):
    """A node's or an edge's place in the file, and its attributes by their meanings."""

    where: str
    attributes: dict[str, str]

    def get(self, meaning: str, parse: Callable[[str], Value]) -> Value | None:
        try:
            return parse(self.attributes[meaning]) if meaning in self.attributes else None
        except ValueError as error:
            raise refuse(self.where, str(error)) from None


def _item(where: str, attributes: Mapping[Any, Any]) -> Item:
    known = {}
    for key, value in attributes.items():
        meaning, unit = _MEANINGS.get(plain(key), ("", ""))
        text = "" if value is None else str(value).strip()
        is_given = text if meaning == "label" else text.lower() not in _MISSING
        if meaning and is_given and (meaning not in known or plain(key) == meaning):
            known[meaning] = text + unit if re.fullmatch(_NUMBER, text) else text
    return Item(where, known)


class Graph:
    def __init__(self, source: str) -> None:
        self.source = source
        self.nodes: dict[str, Item] = {}
        self.edges: list[tuple[str, str, Item]] = []
        self.is_directed = False
        self.has_one_subnet = True  # Otherwise the hosts keep their prefixes and gateways.

    def add_node(self, where: str, identity: str, attributes: Mapping[Any, Any] = {}) -> None:
        if identity in self.nodes:
            raise refuse(where, f"the node '{identity}' is already defined at "
                         f"{self.nodes[identity].where}; give each its own id")
        self.nodes[identity] = _item(where, attributes)

    def add_edge(self, where: str, a: str, b: str, attributes: Mapping[Any, Any] = {}) -> None:
        self.edges.append((a, b, _item(where, attributes)))

    def mention(self, where: str, *identities: str) -> None:
        """For the formats in which a name is enough to make a node."""
        for identity in identities:
            self.nodes.setdefault(identity, Item(where, {}))

    def build(self, wishes: Wishes) -> Topology:
        for a, b, edge in self.edges:
            for end in {a, b} - self.nodes.keys():
                raise refuse(edge.where, f"this link leads to '{end}', but no node has that id")
        self._warn_of_opposite_arcs()
        builder, names = Builder(self.source, wishes), self._names()
        hosts = self._hosts(names)
        ips = {host: ip for host in hosts if (ip := self.nodes[host].get("ip", parse_ip))}
        if self.has_one_subnet and ips:
            ips = dict(zip(ips, self._in_one_subnet(list(ips.values()), len(ips) < len(hosts))))
        for identity, node in self.nodes.items():
            if identity in hosts:
                gateway = None if self.has_one_subnet else node.get("gateway", IPv4Address)
                builder.add_host(names[identity], ips.get(identity), node.get("mac", parse_mac),
                                 node.where, Routing(gateway))
            else:
                builder.add_switch(names[identity], node.get("dpid", parse_dpid), node.where)
        for a, b, edge in self.edges:
            ports = edge.get("source_port", parse_port), edge.get("target_port", parse_port)
            builder.add_link(names[a], names[b], ports, _shape(edge), edge.where,
                             edge.get("weight", parse_weight))
        return builder.finish(hosts_per_switch=1)

    def _warn_of_opposite_arcs(self) -> None:
        arcs = {(a, b) for a, b, _ in self.edges if self.is_directed and a != b}
        for a, b, edge in self.edges:
            if (b, a) in arcs:
                warn(f"{edge.where}: {a} and {b} are joined in both directions; a link works both "
                     "ways, so each such pair becomes two links")
                return

    def _names(self) -> dict[str, str]:
        """The first node with a label keeps it. Later ones get -2, -3 and so on."""
        labels = {identity: _tidy(node.attributes.get("label", "")) or _tidy(identity) or "node"
                  for identity, node in self.nodes.items()}
        taken = {"controller", *labels.values()}
        uses = Counter({"controller": 1})
        names = {}
        for identity, label in labels.items():
            name = label
            while uses[label] and name in taken:
                uses[label] += 1
                name = _cut(label, f"-{uses[label]}")
            uses[label] = uses[label] or 1
            taken.add(name)
            names[identity] = name
        return names

    def _hosts(self, names: dict[str, str]) -> set[str]:
        """Those that say so, and those named as h1 that are linked to switches alone."""
        kinds = {identity: node.attributes.get("kind", "").lower()
                 for identity, node in self.nodes.items()}
        declared = {identity for identity, kind in kinds.items() if kind == "host"}
        named = {identity for identity, kind in kinds.items()
                 if kind not in ("switch", "router")
                 and re.fullmatch(r"(?i)h(ost)?[-_]?[0-9]+", names[identity])}
        likely = declared | named
        linked = {end for a, b, _ in self.edges for end in (a, b)}
        return declared | (named & linked) - {
            end for a, b, _ in self.edges if a in likely and b in likely for end in (a, b)}

    def _in_one_subnet(self, ips: list[IPv4Interface], has_others: bool) -> Iterable[IPv4Interface]:
        """Source routing is one LAN, while such files give each host a subnet for a P4 router."""
        subnets = {ip.network for ip in ips}
        if has_others:
            subnets.add(IPv4Network((HOST_NETWORK, HOST_PREFIX)))
        if len(subnets) == 1:
            return ips
        whole = ips[0].network.supernet(new_prefix=min(8, ips[0].network.prefixlen))
        while not all(subnet.subnet_of(whole) for subnet in subnets):
            whole = whole.supernet()
        if not whole.prefixlen or has_others and whole.prefixlen < 8:
            raise refuse(self.source, "the hosts' addresses fit into no one subnet; give them "
                         "addresses in 10.0.0.0/8, or use a YAML file with gateways")
        return [IPv4Interface((ip.ip, whole.prefixlen)) for ip in ips]


def _cut(text: str, ending: str = "") -> str:
    return text.encode()[:MAX_NAME_BYTES - len(ending)].decode(errors="ignore").rstrip() + ending


def _tidy(label: str) -> str:
    words = unicodedata.normalize("NFC", label).split()
    return _cut("".join(filter(str.isprintable, " ".join(words))).strip())


def _shape(edge: Item) -> Shape:
    """A delay with no unit is in milliseconds, and a bandwidth or queue of 0 is none."""
    shape = Shape()
    for meaning, (key, unit) in {"bits": ("bw", "bit"), "bw": ("bw", ""), "delay": ("delay", "ms"),
                                 "loss": ("loss", ""), "queue": ("queue", "")}.items():
        shape = edge.get(meaning, partial(_with_setting, shape, key, unit)) or shape
    return shape


def _with_setting(shape: Shape, key: str, unit: str, text: str) -> Shape:
    with suppress(ValueError):
        if float(re.sub("[A-Za-z/%]+$", "", text)) == 0:
            return shape
    return shape.with_setting(key, text + unit if re.fullmatch(_NUMBER, text) else text)
