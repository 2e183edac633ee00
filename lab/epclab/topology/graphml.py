"""Reads GraphML, as the Topology Zoo, networkx and yEd write it.

It uses expat itself. networkx's reader knows no line numbers, expands entities, and merges parallel
edges that have the same id.
"""

from dataclasses import dataclass, field
from typing import Any, NoReturn
from xml.parsers import expat

from .graph import Graph
from .model import refuse

MAX_DEPTH = 256


@dataclass
class _Element:
    tag: str
    where: str
    markup: dict[str, str]
    text: list[str] = field(default_factory=list)
    values: dict[str, str] = field(default_factory=dict)  # Of its <data>, by key.
    drawn_label: str = ""  # yEd's.
    is_group: bool = False


class _Reader:
    def __init__(self, path: str, skipped_lines: int) -> None:
        self._path = path
        self._skipped_lines = skipped_lines
        self._open: list[_Element] = []
        self._closed: dict[str, list[_Element]] = {"key": [], "graph": [], "node": [], "edge": []}
        self._parser = expat.ParserCreate()
        self._parser.StartElementHandler = self._start
        self._parser.EndElementHandler = self._end
        self._parser.CharacterDataHandler = lambda text: self._open[-1].text.append(text)
        self._parser.EntityDeclHandler = self._parser.SkippedEntityHandler = self._refuse_entity

    def _where(self) -> str:
        return f"{self._path}:{self._parser.CurrentLineNumber + self._skipped_lines}"

    def _refuse_entity(self, name: str, *_: Any) -> NoReturn:
        raise refuse(self._where(), f"XML entities are not expanded; write out '{name}'")

    def _start(self, name: str, markup: dict[str, str]) -> None:
        element = _Element(name.rpartition(":")[2].lower(), self._where(),
                           {key.lower(): value for key, value in markup.items()})
        if not self._open and element.tag != "graphml":
            raise refuse(element.where, f"this is XML with the root <{name}>, not GraphML")
        if len(self._open) == MAX_DEPTH:
            raise refuse(element.where, "the XML is nested too deeply")
        if element.tag == "hyperedge":
            raise refuse(element.where, "a link has two ends; replace the hyperedge with a switch")
        if element.tag == "graph" and len(self._open) == 1 and self._closed["graph"]:
            raise refuse(element.where, "a second graph begins here; keep one in a file")
        self._open.append(element)

    def _end(self, _name: str) -> None:
        element = self._open.pop()
        text = "".join(element.text).strip()
        tags = [outer.tag for outer in self._open]
        if element.tag == "nodelabel" and "data" in tags:
            owner = self._open[tags.index("data") - 1]
            owner.drawn_label = owner.drawn_label or text
        elif "data" in tags or not tags:
            return
        elif element.tag in ("data", "default"):
            self._open[-1].values[element.markup.get("key", "")] = text
        elif element.tag in self._closed:
            self._open[-1].is_group |= element.tag == "graph"
            self._closed[element.tag].append(element)

    def read(self, text: str) -> Graph:
        try:
            self._parser.Parse(text, True)
        except expat.ExpatError as error:
            raise refuse(f"{self._path}:{error.lineno + self._skipped_lines}",
                         f"the XML is broken: {expat.ErrorString(error.code)}") from None
        graph = Graph(self._path)
        graph.is_directed = any(element.markup.get("edgedefault") == "directed"
                                for element in self._closed["graph"])
        keys = {kind: [key for key in self._closed["key"]
                       if key.markup.get("for", "all") in (kind, "all")]
                for kind in ("node", "edge")}
        for edge, attributes in _with_attributes(self._closed["edge"], keys["edge"]):
            graph.add_edge(edge.where, _required(edge, "source"), _required(edge, "target"),
                           attributes)
        linked = {end for a, b, _ in graph.edges for end in (a, b)}
        for node, attributes in _with_attributes(self._closed["node"], keys["node"]):
            # A group with no link of its own is only a frame around other nodes.
            if not node.is_group or _required(node, "id") in linked:
                graph.add_node(node.where, _required(node, "id"),
                               {"label": node.drawn_label} | attributes)
        return graph


def _required(element: _Element, name: str) -> str:
    if name not in element.markup:
        raise refuse(element.where, f"this <{element.tag}> has no {name}")
    return element.markup[name]


def _with_attributes(elements: list[_Element],
                     keys: list[_Element]) -> list[tuple[_Element, dict[str, str]]]:
    names = {key.markup.get("id", ""): key.markup["attr.name"]
             for key in keys if "attr.name" in key.markup}
    defaults = {key.markup.get("id", ""): key.values[""] for key in keys if "" in key.values}
    return [(element, {names.get(key, key): value
                       for key, value in (defaults | element.values).items() if value})
            for element in elements]


def read_graphml(path: str, text: str) -> Graph:
    """XML allows nothing before its declaration, but an editor may have left empty lines."""
    body = text.lstrip()
    return _Reader(path, text.count("\n", 0, len(text) - len(body))).read(body)
