"""Reads edge lists, as networkx writes them, and tables with a link in each row."""

import ast
import csv
import re
from collections.abc import Iterator
from typing import Any, NamedTuple

from ..errors import warn
from .graph import Graph, is_known, plain
from .model import refuse

# What a heading calls a link's two ends, perhaps beside a word such as "node".
_END_NAMES = (("source", "target"), ("source", "destination"), ("source", "dest"), ("src", "dst"),
              ("src", "dest"), ("from", "to"), ("start", "end"), ("head", "tail"), ("tail", "head"),
              ("origin", "destination"))
_SHORT_END_NAMES = (("a", "b"), ("u", "v"), ("1", "2"), ("a", "z"))
_NOUNS = "node|vertex|switch|router|device|site|endpoint|name|id"
_NUMBER = r"[-+]?([0-9]+[.,]?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?"


class _Row(NamedTuple):
    where: str
    cells: list[str]
    attributes: dict[Any, Any]


def _lines(path: str, text: str) -> Iterator[tuple[str, str]]:
    """Without comments and empty lines."""
    for number, line in enumerate(text.split("\n"), 1):
        if not line.lstrip().startswith(("%", "//")):
            kept = re.sub(r'("[^"]*"|\{[^{}]*\})|(?:^|\s)#.*', lambda match: match[1] or "", line)
            if kept.strip():
                yield f"{path}:{number}", kept


def _delimiter(lines: list[str]) -> str:
    bare = [re.sub(r'"[^"]*"|\{.*', "x", line).strip() for line in lines[:100]]
    counts = {mark: sum(mark in line for line in bare) for mark in "\t;,|"}
    mark = max(counts, key=counts.__getitem__)
    is_spaced = any(mark not in line and " " in line for line in bare) and mark == "\t"
    return mark if 2 * counts[mark] >= len(bare) and not is_spaced else " "


def _rows(path: str, text: str) -> Iterator[_Row]:
    lines = list(_lines(path, text))
    named = re.fullmatch(r'(?i)"?sep=(.)"?\s*', lines[0][1]) if lines else None  # Excel's.
    lines = lines[bool(named):]
    delimiter = named[1] if named else _delimiter([line for _, line in lines])
    for where, line in lines:
        dictionary = None if line.rstrip().endswith('"') else re.search(r"\{.*", line)
        line = line[:dictionary.start()] if dictionary else line
        if line.count('"') % 2:
            raise refuse(where, "a quote is opened here and not closed on this line")
        try:
            (cells,) = csv.reader([line.replace("\t", " ").strip() if delimiter == " " else line],
                                  delimiter=delimiter, skipinitialspace=True)
            attributes = dict(ast.literal_eval(dictionary[0].strip())) if dictionary else {}
        except (csv.Error, ValueError, SyntaxError, TypeError, MemoryError):
            raise refuse(where, "write a link as `a b`, `a b 3` or `a b {'bw': 10}`") from None
        cells = [cell.strip() for cell in cells]
        while cells and not cells[-1]:
            cells.pop()
        if cells:
            yield _Row(where, cells, attributes)


def _end_columns(first: _Row) -> tuple[int, int] | None:
    """Where the two ends are, if this row is a heading."""
    names = [plain(cell) for cell in first.cells]
    stems = [re.sub(f"^({_NOUNS})|({_NOUNS})$", "", name) for name in names]
    for pair in _END_NAMES:
        if set(pair) <= set(stems):
            return stems.index(pair[0]), stems.index(pair[1])
    return (0, 1) if len(names) > 2 and any(map(is_known, first.cells[2:])) else None


def _is_short_heading(rows: list[_Row]) -> bool:
    """Such as node1,node2, which could as well be a link. It is one if other rows name its ends."""
    names = rows[0].cells[:2]
    if len(names) < 2 or len(rows) < 2 or any(cell in names for row in rows[1:]
                                              for cell in row.cells[:2]):
        return False
    if len(rows[0].cells) > 2:
        return not re.fullmatch(_NUMBER + "|.*=.*", rows[0].cells[2])
    stems = tuple(re.sub(f"^({_NOUNS})", "", plain(name)) for name in names)
    others = {re.sub("[0-9]+|[A-Za-z]$", "", cell) for row in rows[1:] for cell in row.cells[:2]}
    if stems in _SHORT_END_NAMES and re.sub("[0-9]+|[A-Za-z]$", "", names[0]) not in others:
        return True
    warn(f"{rows[0].where}: this is read as a link; if it is a heading, write source and target")
    return False


def _number(text: str) -> str:
    """A spreadsheet in many languages writes 1,5."""
    if re.fullmatch(r"[1-9][0-9]{0,2}(,[0-9]{3})+", text):
        return text  # 1,000 could be either, so it is refused where it is used.
    return re.sub(r"^([0-9]+),([0-9]+)(?=\s*[A-Za-z/%]*$)", r"\1.\2", text)


def _unnamed_attributes(row: _Row) -> dict[str, str]:
    extras = row.cells[2:]
    if len(extras) == 1 and re.fullmatch(_NUMBER, extras[0]):
        return {"weight": _number(extras[0])}
    if not all("=" in cell for cell in extras):
        raise refuse(row.where, f"{len(row.cells)} columns need a heading such as source,target,"
                     "bw,delay; put a name with spaces in double quotes")
    return dict(cell.split("=", 1) for cell in extras)


def read_edge_list(path: str, text: str) -> Graph:
    graph, rows = Graph(path), list(_rows(path, text))
    columns = rows and (_end_columns(rows[0]) or _is_short_heading(rows) and (0, 1))
    heading = rows.pop(0).cells if columns else None
    source, target = columns or (0, 1)
    for row in rows:
        if heading and len(row.cells) > len(heading):
            raise refuse(row.where, f"this row has {len(row.cells)} columns, and the heading "
                         f"{len(heading)}")
        a, b = (row.cells[place] if place < len(row.cells) else "" for place in (source, target))
        attributes = (dict(zip(heading, map(_number, row.cells))) if heading
                      else _unnamed_attributes(row))
        if not a:
            raise refuse(row.where, "the link's first end is missing")
        graph.mention(row.where, *filter(None, (a, b)))
        if b:
            graph.add_edge(row.where, a, b, attributes | row.attributes)
    return graph


def read_adjacency_list(path: str, text: str) -> Graph:
    graph = Graph(path)
    for row in _rows(path, text):
        graph.mention(row.where, *row.cells)
        for neighbour in row.cells[1:]:
            graph.add_edge(row.where, row.cells[0], neighbour)
    return graph
