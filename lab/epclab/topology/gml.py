"""Reads GML with networkx.

networkx refuses parallel edges that the header does not declare, and knows no lines once it has
parsed. So it is given the text with each node and edge renamed, and marked with its line. It then
takes them for the graph's own attributes, and hands them over unjudged.
"""

import re
from typing import Any

from .graph import Graph
from .model import refuse

_TOKEN = re.compile(r'"[^"]*"?|#.*|\[|\]|[^\s"#\[\]]+')
_RENAMED = {"node": "epcnode", "edge": "epcedge", "directed": "epcdirected"}


def _marked(path: str, text: str) -> str:
    """Every token stays on its line."""
    pieces: list[str] = []
    depth, line, seen, key = 0, 1, 0, ""
    for match in _TOKEN.finditer(text):
        token = match[0]
        pieces.append(" " + "\n" * text.count("\n", seen, match.start()))
        line += text.count("\n", seen, match.start())
        seen = match.start()
        if token[0] == '"' and (len(token) == 1 or token[-1] != '"'):
            raise refuse(f"{path}:{line}", "a text begins here and has no closing quote")
        if token[0] == "#":
            continue
        if token == "[":
            token += f" epcline {line}" if depth == 1 else ""
        elif token[0] == '"':
            token = token.replace("\n", " ")
        elif not key and token != "]":
            token = token.lower() if depth != 1 else _RENAMED.get(token.lower(), token.lower())
        elif token != "]" and not re.fullmatch(r"[-+]?[0-9]{1,100}", token):
            token = f'"{token}"'  # networkx reads 1e9 as 1 and a key, and refuses a bare word.
        depth += {"[": 1, "]": -1}.get(token[0], 0)
        key = "" if key or token[0] in "[]" else token
        pieces.append(token)
    return "".join(pieces)


def _parse(path: str, text: str) -> dict[str, Any]:
    import networkx  # It takes a third of a second.
    try:
        return dict(networkx.parse_gml(_marked(path, text).split("\n"), label=None).graph)
    except (networkx.NetworkXError, ValueError, TypeError, AttributeError) as error:
        place = re.search(r"(?s)(.*) at \(([0-9]+), [0-9]+\)$", str(error))
        if not place:
            raise refuse(f"{path}:1", "GML must hold one `graph [ ... ]`") from None
        line = min(int(place[2]), text.rstrip().count("\n") + 1)
        raise refuse(f"{path}:{line}", f"the GML is broken: {place[1][:200]}") from None


def _items(path: str, graph: dict[str, Any], kind: str) -> list[tuple[str, dict[str, Any]]]:
    found = graph.get(_RENAMED[kind], [])
    items = found if isinstance(found, list) else [found]
    if not all(isinstance(item, dict) for item in items):
        raise refuse(path, f"write each {kind} as `{kind} [ ... ]`")
    return [(f"{path}:{item['epcline']}", item) for item in items]


def _identity(where: str, item: dict[str, Any], key: str) -> str:
    if not isinstance(item.get(key), (int, str)):
        raise refuse(where, f"this needs one `{key}`")
    return str(item[key])


def read_gml(path: str, text: str) -> Graph:
    parsed, graph = _parse(path, text), Graph(path)
    graph.is_directed = bool(parsed.get(_RENAMED["directed"]))
    for where, edge in _items(path, parsed, "edge"):
        graph.add_edge(where, _identity(where, edge, "source"), _identity(where, edge, "target"),
                       edge)
    linked = {end for a, b, _ in graph.edges for end in (a, b)}
    for where, node in _items(path, parsed, "node"):
        # yEd's group with no link of its own is only a frame around other nodes.
        if not node.get("isgroup") or _identity(where, node, "id") in linked:
            graph.add_node(where, _identity(where, node, "id"), node)
    return graph
