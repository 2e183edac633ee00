"""Decides whether the controller knows the network that was built, and if not, what is missing."""

from dataclasses import dataclass, field
from typing import Any

from .api import Api
from .errors import LabError

MAX_LISTED = 8

Port = tuple[str, int]
Cable = tuple[Port, Port]


def cable(one: Port, other: Port) -> Cable:
    """The same value whichever end comes first."""
    return min(one, other), max(one, other)


def cables_of(topology: Any) -> list[Cable]:
    """The links in the JSON of /v1/topology."""
    return [cable((link["a"], link["a_port"]), (link["b"], link["b_port"]))
            for link in topology["links"]]


def summarise(problems: list[str]) -> str:
    more = len(problems) - MAX_LISTED
    return "; ".join(problems[:MAX_LISTED]) + (f"; and {more} more" if more > 0 else "")


def _spell(link: Cable) -> str:
    return " - ".join(f"{name}:{port}" for name, port in link)


@dataclass
class Expectation:
    """What the controller should have found."""

    nodes: set[str] = field(default_factory=set)
    addresses: dict[str, str] = field(default_factory=dict)
    cables: set[Cable] = field(default_factory=set)
    optional: set[Cable] = field(default_factory=set)  # Those of a node whose daemon is dead.

    def is_met(self, api: Api) -> bool:
        """Cheap enough to poll: the graph is fetched only when the counts allow a match."""
        try:
            status = api.get("status")
        except LabError:
            return False
        return bool(status["settled"] and status["links"] >= len(self.cables)
                    and not self.missing(api))

    def missing(self, api: Api) -> list[str]:
        try:
            topology, status = api.get("topology"), api.get("status")
        except LabError as error:
            return [str(error)]
        problems = self._differences(topology)
        if not status["settled"]:
            problems += [f"the controller waits for {what}"
                         for what in status["waiting_for"] or ["the network to settle"]]
        return problems

    def _differences(self, topology: Any) -> list[str]:
        known = {node["name"]: node for node in topology["switches"] + topology["hosts"]}
        connected = {name for name, node in known.items() if node["connected"]}
        found = set(cables_of(topology))
        return [
            *(f"{name} is not connected" for name in sorted(self.nodes - connected)),
            *(f"link {_spell(link)} is not discovered" for link in sorted(self.cables - found)),
            *(f"link {_spell(link)} is listed but does not exist"
              for link in sorted(found - self.cables - self.optional)),
            *(f"{name}'s address {address} is not known"
              for name, address in self.addresses.items()
              if name in connected and address not in known[name]["ips"]),
        ]
