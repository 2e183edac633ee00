"""The built-in topologies. Switches are s1, s2... and hosts h1, h2..., in the order made."""

import itertools
import random
import re
from collections.abc import Callable
from typing import NamedTuple

from ..errors import LabError
from .model import MAX_PORTS, Builder, Topology, Wishes, refuse

MAX_TREE_DEPTH = 256


class _Sketch(Builder):
    """A builder that names the nodes itself."""

    def __init__(self, spec: str, wishes: Wishes) -> None:
        super().__init__(f"--topo {spec}", wishes._replace(hosts_per_switch=None))
        self.random = random.Random(wishes.seed)
        self.hosts_each = 1 if wishes.hosts_per_switch is None else wishes.hosts_per_switch
        self._switch_numbers = itertools.count(1)
        self._host_numbers = itertools.count(1)

    def require(self, condition: bool, remedy: str) -> None:
        if not condition:
            raise refuse(self._source, remedy)

    def switches(self, count: int, hosts_each: int = 0) -> list[str]:
        names = []
        for _ in range(count):
            names.append(f"s{next(self._switch_numbers)}")
            self.add_switch(names[-1])
            for _ in range(hosts_each):
                host = f"h{next(self._host_numbers)}"
                self.add_host(host)
                self.add_link(host, names[-1])
        return names

    def join_all(self, lower: list[str], upper: list[str]) -> None:
        for a, b in itertools.product(lower, upper):
            self.add_link(a, b)

    def join_in_line(self, switches: list[str]) -> None:
        for a, b in itertools.pairwise(switches):
            self.add_link(a, b)

    def join_in_ring(self, switches: list[str]) -> None:
        self.join_in_line(switches + switches[:1])


def _fattree(net: _Sketch, k: int = 4) -> None:
    """The cores come first, then each pod's aggregation and edge switches."""
    net.require(k % 2 == 0, f"a fat-tree's K must be even; use {k + 1}")
    half = k // 2
    core_groups = [net.switches(half) for _ in range(half)]
    for _ in range(k):
        aggregation = net.switches(half)
        net.join_all(net.switches(half, hosts_each=half), aggregation)
        for switch, cores in zip(aggregation, core_groups):
            net.join_all([switch], cores)


def _linear(net: _Sketch, count: int) -> None:
    net.join_in_line(net.switches(count, net.hosts_each))


def _ring(net: _Sketch, count: int) -> None:
    net.require(count >= 2, "a ring needs at least 2 switches")
    net.join_in_ring(net.switches(count, net.hosts_each))


def _tree(net: _Sketch, depth: int, fanout: int) -> None:
    """Numbered as Mininet's tree is: each switch before those below it."""
    def subtree(levels: int) -> str:
        (root,) = net.switches(1, hosts_each=fanout if levels == 1 else 0)
        for _ in range(fanout if levels > 1 else 0):
            net.add_link(root, subtree(levels - 1))
        return root

    net.require(depth <= MAX_TREE_DEPTH, f"DEPTH may be {MAX_TREE_DEPTH} at most")
    subtree(depth)


def _torus(net: _Sketch, x: int, y: int) -> None:
    net.require(min(x, y) >= 2, "a torus needs at least 2 switches each way")
    rows = [net.switches(y, net.hosts_each) for _ in range(x)]
    for ring in (*rows, *zip(*rows)):
        net.join_in_ring(list(ring))


def _leafspine(net: _Sketch, spines: int, leaves: int, hosts: int) -> None:
    upper = net.switches(spines)
    net.join_all(net.switches(leaves, hosts_each=hosts), upper)


def _jellyfish(net: _Sketch, count: int, ports: int, hosts: int) -> None:
    """A random regular graph on the ports that the hosts leave free."""
    net.require(ports <= MAX_PORTS, f"PORTS may be {MAX_PORTS} at most")
    needed = min(2, count - 1)
    net.require(ports - hosts >= needed,
                f"to join {count} switches, PORTS must be at least HOSTS + {needed}")
    switches = net.switches(count, hosts_each=hosts)
    for a, b in _random_regular_graph(count, min(ports - hosts, count - 1), net.random):
        net.add_link(switches[a], switches[b])


def _random_regular_graph(count: int, degree: int, rng: random.Random) -> list[tuple[int, int]]:
    """Connected and simple. One node is a link short if `count` and `degree` are both odd.

    It begins as a circulant graph, whose links are then swapped at random. The outermost ring
    is never swapped, which keeps it connected; shuffling the nodes makes that ring random too.
    """
    def edge(a: int, b: int) -> tuple[int, int]:
        return min(a, b), max(a, b)

    ring = {edge(n, (n + 1) % count) for n in range(count) if degree}
    chords = {edge(n, (n + step) % count)
              for n in range(count) for step in range(2, degree // 2 + 1)}
    if degree % 2:
        chords |= {(n, n + count // 2) for n in range(count // 2)}
    movable = sorted(chords - ring)
    edges = ring | chords
    for _ in range(10 * len(movable)):
        i, j = rng.randrange(len(movable)), rng.randrange(len(movable))
        (a, b), (c, d) = movable[i], rng.sample(movable[j], 2)
        swapped = edge(a, c), edge(b, d)
        if len({a, b, c, d}) == 4 and edges.isdisjoint(swapped):
            edges.symmetric_difference_update([movable[i], movable[j], *swapped])
            movable[i], movable[j] = swapped
    order = rng.sample(range(count), count)
    return sorted(edge(order[a], order[b]) for a, b in edges)


class _Generator(NamedTuple):
    build: Callable[..., None]
    parameters: tuple[str, ...]
    optional: bool = False


GENERATORS = {
    "fattree": _Generator(_fattree, ("K",), optional=True),
    "linear": _Generator(_linear, ("N",)),
    "ring": _Generator(_ring, ("N",)),
    "tree": _Generator(_tree, ("DEPTH", "FANOUT")),
    "torus": _Generator(_torus, ("X", "Y")),
    "leafspine": _Generator(_leafspine, ("SPINES", "LEAVES", "HOSTS")),
    "jellyfish": _Generator(_jellyfish, ("N", "PORTS", "HOSTS")),
}


def usage(name: str) -> str:
    generator = GENERATORS[name]
    parameters = "".join(f",{parameter}" for parameter in generator.parameters)
    return f"{name}[{parameters}]" if generator.optional else name + parameters


def generate(spec: str, wishes: Wishes) -> Topology:
    name, *words = (word.strip() for word in spec.split(","))
    generator = GENERATORS[name]
    if len(words) != len(generator.parameters) and (words or not generator.optional):
        raise LabError(f"--topo {spec}: write it as {usage(name)}", "bad_topology")
    net, max_nodes = _Sketch(spec, wishes), wishes.max_nodes
    net.require(wishes.hosts_per_switch is None or name in ("linear", "ring", "torus"),
                f"a {name} places its own hosts; leave out --hosts-per-switch")
    for parameter, word in zip(generator.parameters, words):
        lowest = 0 if parameter == "HOSTS" else 1
        net.require(bool(re.fullmatch("[0-9]{1,9}", word)) and lowest <= int(word) <= max_nodes,
                    f"{parameter} cannot be '{word}'; give a number from {lowest} to {max_nodes}")
    generator.build(net, *map(int, words))
    return net.finish()
