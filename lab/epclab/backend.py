"""What the lab asks of a network, which Mininet or the simulator provides."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any

from .errors import LabError

LINK_STATES = ("up", "down", "blackhole")


@dataclass(frozen=True)
class Roles:
    """The nodes that run no agent, by name."""

    open_vswitch: set[str] = field(default_factory=set)
    plain: set[str] = field(default_factory=set)


class Backend:
    """A node has a `daemon` and can `spawn`. A link has `set_state` and two `ends`, each with its
    `node` and a `label`."""

    controllers: list[Any]  # Overseers.
    nameToNode: dict[str, Any]  # As Mininet calls it.
    services: dict[str, Any]  # Nodes outside the network that run a daemon, such as a table server.

    def start_agents(self, on_progress: Callable[[], None]) -> None:
        raise NotImplementedError

    def data_planes(self) -> list[str]:
        raise NotImplementedError

    def links_at(self, name: str) -> Iterable[Any]:
        """At least those of the node, each once."""
        raise NotImplementedError

    def ping_pairs(self, sample: int | None, seed: int) -> dict[str, Any]:
        """The result of `epc-lab pingall`."""
        raise NotImplementedError

    def reaction_seconds(self) -> float:
        """From the last change of a link to the last change of an entry in any host."""
        raise LabError("only a simulated network can tell", "usage")

    def capture_command(self, link: Any, count: int | None) -> tuple[Any, Sequence[str]]:
        """A node, and what to run there to write the link's frames."""
        raise NotImplementedError

    def interact(self) -> None:
        """Gives the user a prompt, until they leave."""
        raise NotImplementedError

    def node(self, name: str) -> Any:
        """Among several controllers, "controller" is the one that leads, or that led last."""
        if name == "controller" and self.controllers[0].n_peers:
            controller = self.controllers[0]
            leader = controller.api.leader()
            name += leader.name[1:] if leader != controller.run_dir.path else "1"
        node = self.controllers[0] if name == "controller" else (
            self.nameToNode.get(name) or self.services.get(name))
        if not node:
            raise LabError(f"there is no node '{name}'; `epcctl topology` lists them",
                           "no_such_node")
        return node

    def links_between(self, a: str, b: str) -> list[Any]:
        """Each end is a node's name, or NAME:PORT to pick among parallel links."""
        first, _ = (self.node(text if text in self.nameToNode else text.rpartition(":")[0] or text)
                    for text in (a, b))

        def matches(end: Any, text: str) -> bool:
            return bool(text == (end.node.name if text in self.nameToNode else end.label()))

        links = [link for link in self.links_at(first.name)
                 if any(matches(one, a) and matches(other, b)
                        for one, other in (link.ends, link.ends[::-1]))]
        if not links:
            raise LabError(f"no link joins {a} and {b}; `epcctl topology` lists them",
                           "no_such_link")
        return links
