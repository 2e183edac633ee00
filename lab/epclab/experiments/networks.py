"""Networks that are made for one measurement."""

import itertools
import json
import random
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

import networkx

from ..errors import LabError
from ..lab import Lab

DIAMETER = 8  # Links between the two hosts that are farthest apart.
TRIES = 40

Cables = list[tuple[str, str]]


@contextmanager
def lab_of(cables: Cables, *arguments: str) -> Iterator[Lab]:
    """The nodes are named as h1 and s1."""
    names = list(dict.fromkeys(name for cable in cables for name in cable))
    with tempfile.TemporaryDirectory(prefix="epc-experiment-") as folder:
        path = Path(folder, "experiment.yaml")
        path.write_text(json.dumps({"switches": [name for name in names if name[0] == "s"],
                                    "hosts": [name for name in names if name[0] == "h"],
                                    "links": cables}, indent=1))
        with Lab(path, *arguments) as lab:
            yield lab


def chains(lengths: Sequence[int]) -> Cables:
    """Separate chains of switches. The first has h1 and h2 at its ends, the next h3 and h4."""
    numbers = itertools.count(1)
    return [cable for place, length in enumerate(lengths) for cable in itertools.pairwise(
        [f"h{2 * place + 1}", *(f"s{next(numbers)}" for _ in range(length)), f"h{2 * place + 2}"])]


def _band(count: int, degree: int, reach: int, chance: random.Random) -> networkx.Graph:
    """A line, with random links between nodes that are at most `reach` apart on it."""
    graph = networkx.path_graph(count)
    pairs = [(a, b) for a, b in itertools.combinations(range(count), 2) if 1 < b - a <= reach]
    for a, b in chance.sample(pairs, len(pairs)):
        if max(graph.degree[a], graph.degree[b]) < degree:
            graph.add_edge(a, b)
    return graph


def of_fixed_diameter(n_switches: int, n_ports: int, n_hosts: int, seed: int) -> Cables:
    """A random network of DIAMETER, in which each switch keeps one of its ports for a host."""
    chance = random.Random(seed)
    for reach in (reach for reach in range(2, n_switches) for _ in range(TRIES)):
        graph = _band(n_switches, n_ports - 1, reach, chance)
        distances = networkx.eccentricity(graph)
        if max(distances.values()) == DIAMETER - 2:
            near = max(distances, key=distances.get)
            far = list(networkx.single_source_shortest_path_length(graph, near))[-1]
            others = sorted(set(graph) - {near, far})
            places = [near, far, *chance.sample(others, len(others))][:n_hosts]
            return [*((f"s{a + 1}", f"s{b + 1}") for a, b in graph.edges),
                    *((f"h{number}", f"s{place + 1}") for number, place in enumerate(places, 1))]
    raise LabError(f"no network of {n_switches} switches with {n_ports} ports has a diameter of "
                   f"{DIAMETER}; try another --seed")


def graph_of(lab: Lab) -> networkx.Graph:
    """As discovered, with parallel links as one."""
    return networkx.Graph((link["a"], link["b"]) for link in lab.api.get("topology")["links"])
