"""Reads the JSON of the P4 tutorials, of p4-learning, of networkx and of `epcctl topology`."""

import json
import re
from bisect import bisect
from collections.abc import Iterator
from json import decoder, scanner  # type: ignore[attr-defined]
from typing import Any

from .graph import Graph, plain
from .model import refuse

_KINDS = {"switches": "switch", "routers": "switch", "hosts": "host", "nodes": ""}
_LINK_FORM = 'write a link as ["h1", "s1"], ["s1-p3", "s2-p3", "1ms", 10] or ["a", "b", {"bw": 10}]'


class _Reader:
    def __init__(self, path: str, text: str) -> None:
        self._path = path
        self._text = text
        self._line_ends = [match.start() for match in re.finditer("\n", text)]
        self._offsets: dict[int, int] = {}  # Of each list and object, by its id().
        self._graph = Graph(path)

    def _at(self, offset: int) -> str:
        return f"{self._path}:{bisect(self._line_ends, offset - 1) + 1}"

    def _where(self, *values: object) -> str:
        """Of the first that is a list or an object."""
        offsets = (self._offsets[id(value)] for value in values if id(value) in self._offsets)
        return self._at(next(offsets, 0))

    def _parse(self) -> Any:
        """With json's scanner in Python, whose hooks are told where a value begins."""
        def parse_array(start: tuple[str, int], *rest: Any) -> tuple[list[Any], int]:
            values, end = decoder.JSONArray(start, *rest)  # type: ignore[attr-defined]
            self._offsets[id(values)] = start[1]
            return values, end

        def parse_object(start: tuple[str, int], strict: bool, scan: Any,
                         *_: Any) -> tuple[dict[str, Any], int]:
            pairs, end = decoder.JSONObject(  # type: ignore[attr-defined]
                start, strict, scan, None, list)
            members: dict[str, Any] = {}
            for key, value in pairs:
                if key in members:
                    where = self._where(value) if isinstance(value, dict) else self._at(start[1])
                    raise refuse(where, f'"{key}" is given twice; keep one')
                members[key] = value
            self._offsets[id(members)] = start[1]
            return members, end

        reader: Any = json.JSONDecoder(parse_int=str, parse_float=str)
        reader.parse_array, reader.parse_object = parse_array, parse_object
        reader.scan_once = scanner.py_make_scanner(reader)
        try:
            return reader.decode(self._text)
        except json.JSONDecodeError as error:
            raise refuse(f"{self._path}:{error.lineno}",
                         f"the JSON is broken: {error.msg[0].lower()}{error.msg[1:]}") from None
        except ValueError as error:
            raise refuse(self._path, f"the JSON is broken: {error}") from None

    def _members(self, value: object, what: str, *around: object) -> dict[str, Any]:
        if value is not None and not isinstance(value, dict):
            raise refuse(self._where(value, *around), f"{what} must be an object, in braces")
        return {plain(key): member for key, member in (value or {}).items()}

    def read(self) -> Graph:
        root = self._parse()
        sections = self._members(root, "a topology")
        if "topology" in sections:
            sections = self._members(sections["topology"], '"topology"', root)
        links = sections.get("links", sections.get("edges"))
        if not isinstance(links, list) or not sections.keys() & _KINDS:
            raise refuse(self._where(links, root), 'a topology needs "switches" or "nodes", and '
                         'a list of "links"')
        self._graph.is_directed = sections.get("directed") is True
        for section, kind in _KINDS.items():
            for where, name, settings in self._nodes(sections.get(section) or [], root):
                self._graph.add_node(where, name, settings | ({"kind": kind} if kind else {}))
        defaults = {key.removeprefix("default"): value for key, value in sections.items()
                    if key.startswith("default")}
        defaults |= self._members(sections.get("default"), '"default"', root)
        # The lab's own files give hosts the gateways that they are to use.
        self._graph.has_one_subnet = not any("gateway" in node.attributes
                                             for node in self._graph.nodes.values())
        for link in links:
            self._add_link(self._where(link, links), link, defaults)
        return self._graph

    def _nodes(self, section: object, root: object) -> Iterator[tuple[str, str, dict[str, Any]]]:
        if isinstance(section, dict):
            for name, settings in section.items():
                yield (self._where(settings, section), name.strip(),
                       self._members(settings, name, section))
            return
        if not isinstance(section, list):
            raise refuse(self._where(root), "nodes must be in a list or an object")
        for item in section:
            where = self._where(item, section)
            settings = self._members(item, "a node") if isinstance(item, dict) else {"id": item}
            if isinstance(settings.get("ips"), list):
                settings["ip"] = next((ip for ip in settings["ips"] if ":" not in str(ip)), None)
            yield where, _name(where, settings.get("id", settings.get("name"))), settings

    def _add_link(self, where: str, link: object, defaults: dict[str, Any]) -> None:
        if isinstance(link, dict):
            settings = self._members(link, "a link")
            ends = [next((settings[key] for key in keys if key in settings), None)
                    for keys in (("source", "node1", "a"), ("target", "node2", "b"))]
        elif isinstance(link, list) and len(link) == 3 and isinstance(link[2], dict):
            ends, settings = link[:2], self._members(link[2], "a link's settings")
        elif isinstance(link, list) and 2 <= len(link) <= 4:
            ends, settings = link[:2], dict(zip(("delay", "bw"), link[2:]))
        else:
            raise refuse(where, _LINK_FORM)
        names = [_name(where, end) for end in ends]
        for place, name in enumerate(names):
            with_port = re.fullmatch(r"(.+)(?:-[pP]|:)([0-9]+)", name)
            if with_port and name not in self._graph.nodes:
                names[place], settings[f"port{place + 1}"] = with_port.groups()
        self._graph.add_edge(where, names[0], names[1], defaults | settings)


def _name(where: str, value: object) -> str:
    """networkx names the nodes of a grid by their coordinates."""
    if isinstance(value, list) and value and all(isinstance(part, str) for part in value):
        return "-".join(value)
    if not isinstance(value, str):
        raise refuse(where, "a node's name is missing here, or is not text")
    return value.strip()


def read_json(path: str, text: str) -> Graph:
    return _Reader(path, text).read()
